"""The forest point process."""
