"""A Molecule driver for the sandboxes of the collection cordon.linux."""
