# The deployments. `python -m infra.register` creates them, with the config URL in VELPROJ_CONFIG and the
# Dask scheduler's address in VELPROJ_SCHEDULER. docs/deployment.md has the steps.
#
# Each deployment runs one at a time. Across deployments, the flows take turns at a store through a global
# concurrency limit that is named after its URL.
name: velproj

# Nothing is pulled: the worker imports `flows` from its PYTHONPATH, as the image sets it.
pull: []

definitions:
  deployment: &deployment
    name: "{{ $VELPROJ_DEPLOYMENT }}"
    work_pool:
      name: velproj
    parameters:
      config: "{{ $VELPROJ_CONFIG }}"
      scheduler: "{{ $VELPROJ_SCHEDULER }}"
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE

deployments:
  - <<: *deployment
    entrypoint: flows.updates.daily
    schedules:
      - slug: daily
        cron: "30 5 * * *"
        timezone: UTC
    # An update does all that is due, so a queue of them behind a slow one would be no use.
    concurrency_limit:
      limit: 1
      collision_strategy: CANCEL_NEW

  - <<: *deployment
    entrypoint: flows.updates.backfill

  - <<: *deployment
    entrypoint: flows.updates.mirror

  - <<: *deployment
    entrypoint: flows.jobs.radar

  - <<: *deployment
    entrypoint: flows.jobs.drag

  - <<: *deployment
    entrypoint: flows.jobs.profiles
