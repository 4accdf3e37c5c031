"""The work of the modules that run most often. It is part of the node program, so their payloads need not carry it."""
