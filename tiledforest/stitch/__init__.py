"""From the forests of single tiles to one rooted network."""
