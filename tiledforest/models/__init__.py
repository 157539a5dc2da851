"""The point processes. They see arrays in cell units, and nothing of Dask, files or a CRS."""
