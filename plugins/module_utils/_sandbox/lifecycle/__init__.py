"""A sandbox in the store: its record, and starting, changing, stopping and removing it."""
