# docker build -t cpbfem .
# docker run --rm -v "$PWD/out:/out" cpbfem
ARG BASE=mambaorg/micromamba:2
FROM ${BASE}
USER root

COPY environment.yml /opt/cpbfem/
RUN micromamba create --quiet --yes --prefix /opt/env --file /opt/cpbfem/environment.yml \
        jupyterlab jupytext \
    && micromamba clean --quiet --yes --all --force-pkgs-dirs >/dev/null
# Apptainer binds the host's home, whose ~/.local would come before the image's packages.
ENV PATH=/opt/env/bin:$PATH PYTHONNOUSERSITE=1 LANG=C.UTF-8

COPY . /opt/cpbfem
# Only root may write the precompiled weak forms. Each user's cache starts as a copy of them.
RUN mkdir -m 1777 /out \
    && python -m pip install --quiet --no-cache-dir --root-user-action ignore \
        --editable "/opt/cpbfem[test]" \
    && export CPBFEM_CACHE=/opt/env/share/cpbfem/precompiled \
    && python /opt/cpbfem/docker/compile_forms.py \
    && rm -f "$CPBFEM_CACHE"/*/lock "$CPBFEM_CACHE"/forms/*.o \
    && chmod -R a+rX,go-w /opt/cpbfem /opt/env/share/cpbfem

WORKDIR /out
EXPOSE 8888
ENTRYPOINT ["sh", "/opt/cpbfem/docker/entrypoint.sh"]
CMD ["cpbfem", "demo", "--out", "toggle", "--overwrite"]
