# Deployments for a work pool whose workers have irstream installed. Edit the parameters, then:
#   prefect deploy --all --prefect-file deploy/prefect.yaml
# The server stores parameters. Give secrets to the workers instead, in IRSTREAM_STORAGE_OPTIONS.
name: irstream

# The flows come from the installed package, so there is no code to fetch.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: /tmp

deployments:
  - name: hourly-check
    entrypoint: irstream.flows.check_flow
    work_pool: {name: irstream}
    schedules:
      - {cron: "0 * * * *", timezone: UTC}
    concurrency_limit: 1
    parameters:
      data: /data/readings.zarr
      baseline: /data/baseline.json
      history: /data/history
      new_rows: true
      report: /data/report.html
      scheduler: tcp://scheduler:8786

  - name: batch-mean
    entrypoint: irstream.flows.estimate_flow
    work_pool: {name: irstream}
    parameters:
      data: /data/readings.zarr
      output: /data/mean.parquet
      checkpoint: /data/checkpoints
      scheduler: tcp://scheduler:8786

  - name: etl-clean
    entrypoint: irstream.flows.clean_flow
    work_pool: {name: irstream}
    parameters:
      data: /data/raw.parquet
      output: /data/kept.parquet
      quarantine: /data/quarantine.parquet
      baseline: /data/baseline.json
      overwrite: true
      scheduler: tcp://scheduler:8786
