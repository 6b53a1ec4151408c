FROM python:3.11-slim-bookworm AS build
WORKDIR /build
COPY deploy/requirements.txt deploy/requirements.txt
RUN python -m venv /opt/surveil \
    && /opt/surveil/bin/pip install --no-cache-dir --requirement deploy/requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY surveil surveil
RUN /opt/surveil/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data surveil \
    && install --directory --owner surveil --group surveil /data
COPY --from=build /opt/surveil /opt/surveil
# Kernels are compiled for the processor that they run on, once, and kept in the volume.
ENV PATH=/opt/surveil/bin:$PATH \
    NUMBA_CACHE_DIR=/data/kernels \
    TMPDIR=/data \
    PYTHONUNBUFFERED=1 \
    SURVEIL_HTTP__LISTEN=0.0.0.0:9477
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 9477
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1:' + os.environ['SURVEIL_HTTP__LISTEN'].rpartition(':')[2], timeout=5); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["surveil"]
CMD ["run", "--config", "/etc/surveil/surveil.yaml"]
