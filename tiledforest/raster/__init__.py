"""Any input as metric, north-up float32 heights in a Zarr pyramid."""
