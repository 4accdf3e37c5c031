"""The facet for files. It has no reading: the overlays tell where to look, and both trees are compared only there."""
