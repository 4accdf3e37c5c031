"""Web servers for busybox sandboxes on a network, and ways to look at their routers."""

from .stores import keeper_pid, processes

# It answers /cgi-bin/from/NAME with the page of that host.
_START_PROXY = """
mkdir -p /tmp/cgi-bin
printf '#!/bin/sh\\necho; exec wget -qO- "${PATH_INFO#/}"\\n' >/tmp/cgi-bin/from
chmod +x /tmp/cgi-bin/from
exec httpd -f -h /tmp
"""
PROXY = ["sh", "-c", _START_PROXY]


def serving(page):
    return ["sh", "-c", f"echo {page} >/tmp/index.html; exec httpd -f -h /tmp"]


def get(store, name, url):
    """The page as a sandbox sees it, or nothing."""
    return store.run(name, f"timeout 3 wget -qO- {url}").stdout.strip()


def pings_received(snmp):
    """From the text of a namespace's /proc/net/snmp."""
    names, numbers = (line.split() for line in snmp.splitlines() if line.startswith("Icmp:"))
    return int(numbers[names.index("InEchos")])


def helpers(node, program):
    """The PIDs of the sandboxes' helpers of one kind. The node's own resolvers have no path on a stage."""
    return [pid for pid, args in processes(node).items() if args.split()[0].endswith(program) and "/dev/shm/" in args]


def keeper_of(store, name):
    return keeper_pid(store.node, store.info(name)["pid"])
