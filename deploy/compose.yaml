# A scheduler, workers and an S3 server on one machine. From this folder:
#   export S3_SECRET=...       # any text
#   docker compose up --build --detach
#   docker compose run --rm job
# docs/deployment.md has the whole example.
name: tiledforest

x-keys: &keys
  AWS_ACCESS_KEY_ID: tiledforest
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET:?set S3_SECRET to a secret of your choice}

x-tiledforest: &tiledforest
  image: tiledforest
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    <<: *keys
    AWS_ENDPOINT_URL: http://s3:8333
    AWS_DEFAULT_REGION: us-east-1
    AWS_EC2_METADATA_DISABLED: "true"

services:
  s3:
    image: docker.io/chrislusf/seaweedfs:4.48
    command: [server, -dir=/data, -ip=s3, -ip.bind=0.0.0.0, -master.telemetry=false, -s3, -s3.port=8333]
    environment: *keys
    volumes: ["store:/data"]
    ports: ["127.0.0.1:8333:8333"]

  scheduler:
    <<: *tiledforest
    build: {context: .., dockerfile: deploy/Dockerfile}
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --no-dashboard, "--dashboard-address=0.0.0.0:8787"]
    # Whoever reaches a Dask scheduler can run code on its workers.
    ports: ["127.0.0.1:8786:8786"]
    restart: unless-stopped

  worker:
    <<: *tiledforest
    command:
      - dask
      - worker
      - tcp://scheduler:8786
      - --nthreads=1
      - --no-nanny
      - --memory-limit=1280MiB
      - --no-dashboard
      - --dashboard-address=0.0.0.0:8788
    depends_on: [scheduler]
    deploy:
      replicas: 2
    restart: unless-stopped

  job:
    <<: *tiledforest
    profiles: [job]
    command:
      - tiledforest
      - extract
      - ${SOURCE:-s3://terrain/dtm.tif}
      - --output=${OUTPUT:-s3://terrain/network.gpkg}
      - --work-dir=${WORK_DIR:-s3://terrain/work}
      - --scheduler=tcp://scheduler:8786
    depends_on: [s3, scheduler, worker]
