"""The result: its layers, files and maps."""
