"""Serves the modules with which a scenario's own create.yml and destroy.yml ask Docker or Podman for containers."""
