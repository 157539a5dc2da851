"""The result: its layers, its graph, and what is selected from it."""
