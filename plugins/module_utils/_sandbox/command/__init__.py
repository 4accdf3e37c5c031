"""A command in a sandbox: its streams, and the ways in which it can fail to start."""
