# The one file to edit.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiledforest
data:
  IMAGE: registry.example.com/tiledforest:0.1.0
  SOURCE: s3://terrain/dtm.tif
  OUTPUT: s3://terrain/network/
  WORK_DIR: s3://terrain/work
  # At least a quarter more than `tiledforest plan` prints: Dask pauses a worker at 80% of this.
  WORKER_MEMORY: 1Gi
  # Any other options of `tiledforest extract`.
  options.toml: |
    tile_size = 1024
