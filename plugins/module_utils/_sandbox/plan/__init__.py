"""A spec, and what the node has, become the plan that a keeper carries out."""
