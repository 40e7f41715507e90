# One image for the command, the Dask scheduler, the workers and Prefect, so that their versions agree.
# From the repository's root: docker build -f deploy/Dockerfile -t irstream .
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE /src/
COPY irstream /src/irstream
# Bokeh draws Dask's dashboard.
RUN pip install --no-cache-dir "/src[s3]" bokeh \
    && useradd --create-home --uid 1000 irstream \
    && install -d -o irstream /data /home/irstream/.prefect

ENV DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false
USER 1000
WORKDIR /data
CMD ["irstream", "--help"]
