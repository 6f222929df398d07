# Everything on one host. docs/deployment.md has the steps, and says what goes into infra/.env.
name: velproj

x-keys: &keys
  AWS_ACCESS_KEY_ID: ${VELPROJ_S3_KEY:?Set VELPROJ_S3_KEY in infra/.env}
  AWS_SECRET_ACCESS_KEY: ${VELPROJ_S3_SECRET:?Set VELPROJ_S3_SECRET in infra/.env}

x-environment: &environment
  <<: *keys
  AWS_ENDPOINT_URL: http://s3:8333
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"
  PREFECT_API_URL: http://prefect-server:4200/api
  VELPROJ_SCHEDULER: tcp://dask-scheduler:8786

x-velproj: &velproj
  image: velproj:local
  pull_policy: never
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: *environment
  volumes:
    - ${VELPROJ_FOLDER:-../examples}:/config:ro
  logging: &logging
    driver: local  # it rotates its files

x-patience: &patience
  interval: 10s
  timeout: 10s
  retries: 30

services:
  s3:
    image: chrislusf/seaweedfs:4.48
    restart: unless-stopped
    logging: *logging
    # The other containers reach two ports: S3's, and its gRPC port, which always has the same address.
    command:
      - server
      - -dir=/data
      - -ip=127.0.0.1
      - -ip.bind=127.0.0.1
      - -master.telemetry=false
      - -master.peers=none
      - -master.volumeSizeLimitMB=1024
      - -volume.max=0
      - -s3
      - -s3.ip.bind=0.0.0.0
      - -s3.port=8333
      - -s3.port.iceberg=0
      - -s3.port.lance=0
    environment:
      <<: *keys
      # Without a signing key, the gRPC port lets any caller add an account or delete an object.
      WEED_JWT_FILER_SIGNING_KEY: ${VELPROJ_S3_SECRET:?Set VELPROJ_S3_SECRET in infra/.env}
    volumes:
      - s3:/data
    ports:
      - 127.0.0.1:8333:8333
    healthcheck:
      <<: *patience
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:8333/healthz"]

  prefect-server:
    <<: *velproj
    command: [prefect, server, start, --host=0.0.0.0, --port=4200]
    environment:
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/prefect-ui
      # Leases in memory are lost in a restart, and the turns that they held are then never given back.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_SERVER_DATABASE_TIMEOUT: "120"
      PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT: "120"
    volumes:
      - prefect:/var/lib/prefect
    ports:
      - 127.0.0.1:4200:4200
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:4200/api/health').raise_for_status()"]

  register:
    <<: *velproj
    restart: "no"
    command: [python, -m, infra.register, "${VELPROJ_CONFIG:?Set VELPROJ_CONFIG in infra/.env}", --bucket=velproj]
    depends_on:
      s3: {condition: service_healthy}
      prefect-server: {condition: service_healthy}

  prefect-worker:
    <<: *velproj
    command: [prefect, worker, start, --pool=velproj, --type=process, --install-policy=never]
    depends_on:
      register: {condition: service_completed_successfully}
      dask-scheduler: {condition: service_healthy}

  dask-scheduler:
    <<: *velproj
    command: [dask, scheduler, --port=8786, "--dashboard-address=:8787"]
    ports:
      - 127.0.0.1:8786:8786
      - 127.0.0.1:8787:8787
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8787/health').raise_for_status()"]

  dask-worker:
    <<: *velproj
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads=1, --memory-limit=3GiB, --no-dashboard]
    deploy:
      replicas: ${VELPROJ_WORKERS:-2}
    depends_on:
      dask-scheduler: {condition: service_healthy}

volumes:
  s3:
  prefect:
