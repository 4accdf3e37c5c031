"""Making network namespaces and reaching into them. A child does that, since the keeper could not come back."""

from __future__ import annotations

import _socket
import fcntl
import os

from ..._errors import CordonError, describe
from ..._kernel import syscalls
from .. import messages, wire
from .netlink import Links

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

ROUTING, NETFILTER = 0, 12  # Netlink's families.
_NS_GET_USERNS = 0xB701


def from_child(function: Callable[[], list[int]]) -> list[int]:
    """Call a function in a child process, and return the descriptors that it returns."""
    ours, theirs = _socket.socketpair(_socket.AF_UNIX, _socket.SOCK_SEQPACKET)
    pid = os.fork()
    if pid == 0:
        try:
            wire.send(theirs, messages.Done(), function())
        except Exception as error:
            wire.send(theirs, messages.Failure(error=describe(error)))
        finally:
            os._exit(0)
    theirs.close()
    reply, fds = wire.receive(ours)
    ours.close()
    os.waitpid(pid, 0)
    error_text = reply.read_as(messages.Failure).error if reply else "a child was killed."
    if error_text:
        raise CordonError(f"Cannot set up a network namespace: {error_text}")
    return fds


def become_router(settings: dict[str, int]) -> int:
    """Move to a new namespace that forwards IPv4 and nothing else. `settings` are paths below net/ipv4."""
    syscalls.unshare(syscalls.CLONE_NEWNET)
    # The namespace starts with the node's settings, whatever those are.
    plain = {"ip_forward": 1, "icmp_ratemask": 0}
    for name in ("rp_filter", "accept_local", "accept_source_route", "send_redirects", "route_localnet", "arp_ignore"):
        plain.update({f"conf/all/{name}": 0, f"conf/default/{name}": 0})
    for name, value in {**plain, **settings}.items():
        _set(f"ipv4/{name}", value)
    if os.path.isdir("/proc/sys/net/ipv6"):
        _set("ipv6/conf/default/disable_ipv6", 1)
    return os.open("/proc/self/ns/net", os.O_RDONLY)


def _set(name: str, value: int) -> None:
    with open(f"/proc/sys/net/{name}", "w") as stream:
        stream.write(str(value))


def new_socket(family: int) -> int:
    return _socket.socket(_socket.AF_NETLINK, _socket.SOCK_RAW, family).detach()


def links_of(namespace: int) -> Links:
    def open_there() -> list[int]:
        if os.geteuid():
            syscalls.setns(fcntl.ioctl(namespace, _NS_GET_USERNS), syscalls.CLONE_NEWUSER)
        syscalls.setns(namespace, syscalls.CLONE_NEWNET)
        return [new_socket(ROUTING)]

    return Links(from_child(open_there)[0])
