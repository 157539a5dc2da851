# The one file to edit.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tiledforest
data:
  IMAGE: registry.example.com/tiledforest:0.2.0
  SOURCE: s3://terrain/dtm.tif
  OUTPUT: s3://terrain/network/
  WORK_DIR: s3://terrain/work
  # At least twice what `tiledforest plan` prints: a worker that joins late compiles for itself,
  # and Dask pauses a worker at 80% of this.
  WORKER_MEMORY: 4Gi
  # Any other options of `tiledforest extract`.
  options.toml: |
    tile_size = 1024
