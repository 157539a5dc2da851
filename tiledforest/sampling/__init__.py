"""What all point processes share: cooling, acceptance, a spatial index and geometry."""
