"""The forest as it was published, on the sampler of `forest`. Sections and equations are those of
"Forest point processes for the automatic extraction of networks in raster data" (Schmidt and
others, 2017).
"""
