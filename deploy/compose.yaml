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
    # Whoever reaches a Dask scheduler or worker can run code there, so each asks for a certificate.
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /data/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /data/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /data/tls.key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /data/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /data/tls.key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /data/tls.crt
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /data/tls.key
    DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: "[]"
  volumes: ["certificate:/data:ro"]

services:
  certificate:
    <<: *tiledforest
    build: {context: .., dockerfile: deploy/Dockerfile}
    command:
      - sh
      - -c
      - >-
        test -f /data/tls.crt || openssl req -x509 -newkey rsa:2048 -nodes -days 3650
        -subj /CN=tiledforest -keyout /data/tls.key -out /data/tls.crt
    volumes: ["certificate:/data"]

  s3:
    image: docker.io/chrislusf/seaweedfs:4.48
    # Only its S3 gateway asks for keys, so its other servers stay on the container's loopback.
    command: [server, -dir=/data, -ip=127.0.0.1, -ip.bind=127.0.0.1, -master.telemetry=false, -s3, -s3.ip.bind=0.0.0.0, -s3.port=8333, -s3.port.iceberg=0]
    environment: *keys
    volumes: ["store:/data"]
    ports: ["127.0.0.1:8333:8333"]

  scheduler:
    <<: *tiledforest
    command: [dask, scheduler, --host=0.0.0.0, --port=8786, --protocol=tls, --no-dashboard, "--dashboard-address=0.0.0.0:8787"]
    depends_on:
      certificate: {condition: service_completed_successfully}
    ports: ["127.0.0.1:8786:8786"]
    restart: unless-stopped

  worker:
    <<: *tiledforest
    command:
      - dask
      - worker
      - tls://scheduler:8786
      - --nthreads=1
      - --no-nanny
      - --memory-limit=1536MiB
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
      - --scheduler=tls://scheduler:8786
    depends_on: [s3, scheduler, worker]

volumes:
  certificate:
  store:
