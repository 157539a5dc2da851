"""What the ground says about channels: how they look, and the relief that feeds them."""
