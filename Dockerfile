# docker build -t cpbfem .
# docker run --rm -v "$PWD/out:/out" cpbfem
FROM dolfinx/dolfinx:v0.11.0

COPY . /opt/cpbfem
# Not the `dolfinx` extra: the image has its own, which it finds through PYTHONPATH.
RUN python3 -m pip install --no-cache-dir --editable "/opt/cpbfem[test]" \
    && chmod -R a+rX /opt/cpbfem \
    && mkdir -m 1777 /out

WORKDIR /out
ENTRYPOINT ["sh", "/opt/cpbfem/docker/entrypoint.sh"]
CMD ["cpbfem", "branch", "toggle", "--set", "f=0.25", "--domain", "5", "--vary", "iptg=0:70e-6", \
     "--out", "toggle", "--overwrite"]
