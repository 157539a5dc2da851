"""The stages on Dask, with their checkpoints and progress."""
