"""How a network is stored: its schema, readers and writers."""
