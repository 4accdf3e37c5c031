"""The controller's share of a Molecule run: reading a scenario, and asking each node for its instances."""
