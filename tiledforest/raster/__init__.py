"""Any input to square metric cells of float32, and the Zarr pyramid that stores them."""
