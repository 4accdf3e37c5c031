"""Sandboxes that run one command and leave nothing behind."""
