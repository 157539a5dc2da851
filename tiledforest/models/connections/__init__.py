"""Which channels join which: a graph of candidates, and the chain that chooses in it."""
