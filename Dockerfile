FROM python:3.11-slim
COPY pyproject.toml README.md /src/
COPY surveil /src/surveil
RUN pip install --no-cache-dir /src && useradd --uid 10001 surveil && install -d -o surveil /data
USER 10001
VOLUME /data
ENV NUMBA_CACHE_DIR=/data/numba SURVEIL_STORE__URL=sqlite:////data/surveil.db SURVEIL_HTTP__LISTEN=0.0.0.0:9477
EXPOSE 9477
ENTRYPOINT ["surveil"]
CMD ["run", "--config", "/etc/surveil/surveil.yaml"]
