"""The node's share of a Molecule run: all of its instances, started or removed together."""
