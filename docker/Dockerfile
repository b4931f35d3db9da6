# From the repository's root: docker build -f docker/Dockerfile -t slotwise:0.1.0 .

FROM python:3.11-slim-bookworm AS base

# Numba keys its cache by the CPU. Naming a whole family lets kernels compiled on the machine that builds
# the image serve on every machine that runs it. x86-64-v3 is AVX2 and FMA.
FROM base AS cpu-amd64
ENV NUMBA_CPU_NAME=x86-64-v3

FROM base AS cpu-arm64
ENV NUMBA_CPU_NAME=generic

FROM base AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY service service
COPY client client
RUN python -m venv /opt/slotwise \
    && /opt/slotwise/bin/pip install --no-cache-dir --constraint constraints.txt ".[postgres]"

# hadolint ignore=DL3006
FROM cpu-${TARGETARCH}
RUN useradd --uid 10001 --no-create-home --home-dir /data slotwise \
    && install --directory --owner 10001 --group 0 --mode 775 /data /var/cache/slotwise
COPY --from=build /opt/slotwise /opt/slotwise
COPY docker/healthcheck.py /opt/slotwise/healthcheck.py
ENV PATH=/opt/slotwise/bin:$PATH \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/var/cache/slotwise \
    MPLCONFIGDIR=/tmp/matplotlib \
    SLOTWISE_HOST=0.0.0.0 \
    SLOTWISE_LANE=0.0.0.0:8001 \
    SLOTWISE_STORE=sqlite:////data/slotwise.db
USER 10001
WORKDIR /data
RUN slotwise warm

EXPOSE 8000 8001
# Five minutes allow for a start that cannot use the image's kernels and compiles its own.
HEALTHCHECK --interval=5s --timeout=3s --start-period=300s CMD ["python", "/opt/slotwise/healthcheck.py"]
CMD ["slotwise", "serve"]
