"""The addresses that have a fixed meaning in a sandbox or its router."""

from __future__ import annotations

# The first three numbers of a /24, in which slirp4netns has the gateway at 2, the resolver at 3 and its client at 100.
PRIVATE = "10.0.2"
UPLINK = "192.0.0"  # Between a router and its helper. It is reserved for protocols, so it hides no real server.
NAMESERVER = f"{PRIVATE}.3"
FORWARDER = "127.0.0.54"  # In a router, between dnsmasq and the next.
UPSTREAM_RESOLVER = f"{UPLINK}.3"
UPLINK_DEVICE = "eth0"
INNER_DEVICE = "inner"  # Starts the name of a router's end of each link to its sandbox.

NOWHERE = ("0.0.0.0/8", "127.0.0.0/8", f"{UPLINK}.0/25", "224.0.0.0/3")
# Link-local addresses, where most clouds have their metadata service, and those of Alibaba, Azure and Oracle.
METADATA = ("169.254.0.0/16", "100.100.100.200/32", "168.63.129.16/32", "192.0.0.192/32")
LOCAL = ("10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.0.0.0/24", "192.168.0.0/16", "198.18.0.0/15")
