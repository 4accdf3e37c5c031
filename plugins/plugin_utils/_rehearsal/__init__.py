"""The controller's share of a rehearsal."""
