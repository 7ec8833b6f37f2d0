# A Databricks Asset Bundle with the incremental job on serverless compute. It has never been run on Databricks.
# From this folder: databricks bundle deploy --var events=main.bank.payments --var state=main.round_trips
bundle:
  name: timedmotif

variables:
  events:
    description: The table of payments, with the columns payer, payee and at
  state:
    description: A schema for the checkpoint's tables

sync:
  paths: [../..]

artifacts:
  timedmotif:
    type: whl
    path: ../..
    build: python -m build --wheel

resources:
  jobs:
    round_trips:
      name: timedmotif round trips
      max_concurrent_runs: 1
      schedule:
        quartz_cron_expression: "0 0/10 * * * ?"
        timezone_id: UTC
        pause_status: PAUSED
      environments:
        - environment_key: default
          spec:
            environment_version: "3"
            dependencies:
              - ../../dist/*.whl  # without the spark extra, whose pyspark would break the session
      tasks:
        - task_key: update
          environment_key: default
          max_retries: 1
          python_wheel_task:
            package_name: timedmotif
            entry_point: timedmotif
            parameters:
              - update
              - --config=${workspace.file_path}/conf/incremental.toml
              - --events=table:${var.events}
              - --checkpoint=table:${var.state}
              - --scratch=table:${var.state}
