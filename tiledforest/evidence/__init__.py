"""What the ground says about channels: banks and drainage, in units of local noise."""
