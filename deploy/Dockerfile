# Build it from the repository's root: docker build -f deploy/Dockerfile -t tickdex .
FROM python:3.13-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/tickdex \
 && /opt/tickdex/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3,sftp]"

FROM python:3.13-slim
COPY --from=build /opt/tickdex /opt/tickdex
RUN useradd --uid 10001 --no-create-home tickdex && install -d -o tickdex -g tickdex /data
# The compiled loop is cached in /tmp, so that the rest of the image can be read-only.
ENV PATH=/opt/tickdex/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
VOLUME /data
EXPOSE 8750
HEALTHCHECK --interval=10s --start-period=60s \
  CMD ["python", "-c", "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:8750/healthz', timeout=5)"]
ENTRYPOINT ["tickdex"]
CMD ["serve", "--host", "0.0.0.0", "--data-dir", "/data"]
