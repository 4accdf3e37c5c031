"""Reading what a sandbox is, and what it has changed."""
