"""A network over its terrain, as a picture or in a notebook."""
