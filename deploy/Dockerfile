# Build from the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY groundstation groundstation
RUN python -m venv /opt/groundstation && /opt/groundstation/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/groundstation /opt/groundstation
RUN useradd --uid 10001 groundstation && install -d -o groundstation -g groundstation /var/lib/groundstation
USER groundstation
ENV PATH=/opt/groundstation/bin:$PATH MPLCONFIGDIR=/tmp
VOLUME /var/lib/groundstation
HEALTHCHECK CMD ["groundstation", "status"]
ENTRYPOINT ["groundstation"]
CMD ["run"]
