# One image serves as Prefect server and worker, and as Dask scheduler and worker.
FROM python:3.11-slim AS build
RUN python -m venv /opt/velproj
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY velproj velproj
RUN /opt/velproj/bin/pip install --no-cache-dir -c constraints.txt ".[flows]"

FROM python:3.11-slim
RUN useradd --create-home --no-log-init --uid 10001 velproj \
    && install -d -o velproj -g velproj /var/cache/numba /var/lib/prefect
COPY --from=build /opt/velproj /opt/velproj

# Numba uses a cached kernel only on the processor that it was compiled for, so a whole class is named in
# place of the builder's own. x86-64-v3 is any with AVX2. For ARM: --build-arg CPU=generic.
# It also ignores a cache that it cannot write to, so that folder belongs to the user.
# The MALLOC settings let workers reuse freed memory; docs/performance.md says what that saves.
ARG CPU=x86-64-v3
ENV NUMBA_CPU_NAME=${CPU} \
    NUMBA_CPU_FEATURES="" \
    NUMBA_CACHE_DIR=/var/cache/numba \
    MALLOC_TRIM_THRESHOLD_=268435456 \
    MALLOC_MMAP_THRESHOLD_=33554432 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PATH=/opt/velproj/bin:${PATH} \
    PYTHONPATH=/app \
    PYTHONUNBUFFERED=1 \
    PREFECT_HOME=/var/lib/prefect \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    DO_NOT_TRACK=1

USER 10001:10001
RUN python -m velproj.demo.warm

WORKDIR /app
COPY prefect.yaml ./
COPY flows flows
COPY infra/__init__.py infra/register.py infra/
COPY examples examples
CMD ["velproj", "--help"]
