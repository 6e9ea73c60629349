# docker build -t cpbfem .
# docker run --rm -v "$PWD/out:/out" cpbfem
ARG BASE=mambaorg/micromamba:2
FROM ${BASE}
USER root

COPY environment.yml /opt/cpbfem/
RUN micromamba create --quiet --yes --prefix /opt/env --file /opt/cpbfem/environment.yml \
        jupyterlab jupytext \
    && micromamba clean --quiet --yes --all --force-pkgs-dirs >/dev/null
ENV PATH=/opt/env/bin:$PATH CPBFEM_CACHE=/opt/cache LANG=C.UTF-8

COPY . /opt/cpbfem
# Any user may add to the cache, which holds the compiled weak forms from the start.
RUN mkdir -m 1777 /out && mkdir -m 777 /opt/cache \
    && python -m pip install --quiet --no-cache-dir --root-user-action ignore \
        --editable "/opt/cpbfem[test]" \
    && python /opt/cpbfem/docker/compile_forms.py \
    && chmod -R a+rX /opt/cpbfem && chmod -R a+rwX /opt/cache

WORKDIR /out
EXPOSE 8888
ENTRYPOINT ["sh", "/opt/cpbfem/docker/entrypoint.sh"]
CMD ["cpbfem", "branch", "toggle", "--set", "f=0.25", "--domain", "5", "--vary", "iptg=0:70e-6", \
     "--out", "toggle", "--overwrite"]
