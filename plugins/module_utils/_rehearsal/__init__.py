"""Rehearsals: a sandbox that is a clone of its node, and the report of what a playbook did to it."""
