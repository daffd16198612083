# From the top of the checkout: docker build -f deploy/container/Dockerfile -t heat-twin:0.1.0 .
ARG BASE=python:3.11-slim

FROM ${BASE} AS build
COPY . /src
RUN python -m venv /opt/heat-twin
RUN /opt/heat-twin/bin/pip install --no-cache-dir "/src[sql]"
# Numba reuses a kernel only on the processor that it was compiled for, so name one that every machine can be.
RUN NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/opt/heat-twin/kernels /opt/heat-twin/bin/twin compile
RUN install -m 755 /src/deploy/container/entrypoint.sh /opt/heat-twin/bin/entrypoint && chmod -R a+rX /opt/heat-twin

FROM ${BASE}
COPY --from=build /opt/heat-twin /opt/heat-twin
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp twin && install -d -o twin -g twin /data
ENV PATH=/opt/heat-twin/bin:$PATH NUMBA_CPU_NAME=generic NUMBA_CACHE_DIR=/tmp/kernels PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
VOLUME ["/data", "/tmp"]
EXPOSE 8080
HEALTHCHECK --start-period=5m --timeout=10s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8080); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["/opt/heat-twin/bin/entrypoint"]
CMD ["run", "/etc/heat-twin/plant.toml", "--data", "/data", "--listen", "0.0.0.0:8080"]
