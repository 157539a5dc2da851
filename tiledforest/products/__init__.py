"""What is made of a terrain and its network: rasters, basins and sections."""
