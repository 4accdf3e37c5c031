"""The program that runs inside a clone, on the node's own Python. It imports nothing else of ours."""
