"""Rivers and tidal channels from terrain models of any size, as connected vector networks."""

__version__ = "0.1.0"
