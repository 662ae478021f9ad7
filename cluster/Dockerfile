# A node for Ray with CUDA. From the project's root: docker build -f cluster/Dockerfile -t jaxpv:cuda .
# The cuda extra brings NVIDIA's libraries, so the host needs only the driver and the container toolkit.
FROM python:3.11-slim-bookworm

# KubeRay's probes use wget, and Ray's cluster launcher uses rsync.
RUN apt-get update \
    && apt-get install -y --no-install-recommends rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /opt/jaxpv/
COPY jaxpv /opt/jaxpv/jaxpv
RUN pip install --no-cache-dir "/opt/jaxpv[cuda]"

RUN useradd --create-home --uid 1000 ray
USER ray
WORKDIR /home/ray
# Without this file, a head asks cloud metadata addresses where it runs.
RUN echo '{}' > ray_bootstrap_config.yaml

ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/ \
    XLA_PYTHON_CLIENT_PREALLOCATE=false

CMD ["jaxpv", "doctor"]
