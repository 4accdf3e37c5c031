"""The command ansible-rehearse. The collection cordon.linux does the work."""
