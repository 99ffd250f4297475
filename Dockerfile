# docker build .                  the CPU image
# docker build --target cuda .    with CuPy and CUDA's libraries; the host supplies the driver

FROM python:3.11-slim-bookworm AS base
ENV PATH=/opt/hhw/venv/bin:$PATH HHW_CACHE_DIR=/opt/hhw/cache HHW_HOST=0.0.0.0
COPY pyproject.toml constraints.txt README.md /opt/hhw/source/
COPY hhw /opt/hhw/source/hhw
COPY cpu_fallback /opt/hhw/source/cpu_fallback
COPY gpu_kernels /opt/hhw/source/gpu_kernels
COPY service /opt/hhw/source/service
COPY examples /opt/hhw/source/examples
# hadolint ignore=DL3013
RUN python3 -m venv /opt/hhw/venv \
    && /opt/hhw/venv/bin/pip install --no-cache-dir --constraint /opt/hhw/source/constraints.txt "/opt/hhw/source[cluster]"
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=600s \
    CMD ["python", "-c", "import os, http.client as h; c = h.HTTPConnection('127.0.0.1', int(os.environ.get('HHW_PORT', 8000)), timeout=4); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["hhw", "serve"]

FROM base AS cuda
ENV CUPY_CACHE_DIR=/tmp/cupy NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
# hadolint ignore=DL3013
RUN /opt/hhw/venv/bin/pip install --no-cache-dir --constraint /opt/hhw/source/constraints.txt "/opt/hhw/source[cuda12]"
# hadolint ignore=DL3059
RUN HHW_BACKEND=numba hhw price /opt/hhw/source/examples/request.json && chmod -R a+rX /opt/hhw/cache
USER 10001:10001

FROM base AS cpu
# Pricing once compiles the kernels. It has a layer of its own, since the cache is tied to the files' stored times.
RUN HHW_BACKEND=numba hhw price /opt/hhw/source/examples/request.json && chmod -R a+rX /opt/hhw/cache
USER 10001:10001
