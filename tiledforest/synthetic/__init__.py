"""Synthetic terrains whose channels are known exactly: for the demo, tests and benchmarks."""

from tiledforest.synthetic.terrain import KINDS, Terrain, draw

__all__ = ["KINDS", "Terrain", "draw"]
