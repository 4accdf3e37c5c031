"""Networks between sandboxes, and what a sandbox may reach outside: their records and their rules."""
