FROM python:3.11-slim AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
COPY . /source
RUN python -m venv /opt/phasorline && /opt/phasorline/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
COPY --from=build /opt/phasorline /opt/phasorline
ENV PATH=/opt/phasorline/bin:$PATH
USER 10001:10001
WORKDIR /tmp
EXPOSE 50051 9464
ENTRYPOINT ["phasorline"]
CMD ["--help"]
