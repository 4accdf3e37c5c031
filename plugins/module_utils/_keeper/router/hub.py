"""A network's own namespace, with one link and one route for each running member."""

from __future__ import annotations

import fcntl
import os

from ..._kernel import userns
from ..._networks import addresses, holders
from . import netns
from .netlink import Links

TYPE_CHECKING = False
if TYPE_CHECKING:
    from ..shapes import Link

# The two ends of a link have one MAC address and no ARP, so any gateway will do, and it takes one entry in the node's
# table of neighbours. That table is small, and an entry for each pair of members would overflow it.
_MAC, _NEXT_HOP = bytes.fromhex("020000000001"), f"{addresses.UPLINK}.1"
# A packet passes only if it comes over the link that its source address is routed to.
_SETTINGS = {"conf/all/rp_filter": 1}


class Hub:
    """From its making until hold(), it keeps other keepers waiting, so that only one makes the namespace."""

    def __init__(self, link: Link, user_namespace: int) -> None:
        self._link = link
        self._lock = os.open(f"{link['network']}/{holders.FOLDER}", os.O_RDONLY)
        fcntl.flock(self._lock, fcntl.LOCK_EX)

        def make() -> list[int]:
            if os.geteuid():
                userns.enter(user_namespace)
            return [netns.become_router(_SETTINGS)]

        self._namespace = holders.open_namespace(link["network"]) or netns.from_child(make)[0]

    def attach(self, router: Links, name: str) -> None:
        link, links = self._link, netns.links_of(self._namespace)
        port = f"m{os.urandom(6).hex()}"  # The link of the member's last run may not be gone yet.
        router.add_pair(name, _MAC, self._namespace, port, _MAC)
        links.bring_up("lo")
        links.add_address("lo", link["gateway"])  # To say that a member is not running.
        for side, end, destination in ((links, port, link["address"]), (router, name, link["subnet"])):
            side.bring_up(end, arp=False)
            side.set_route(destination, end, _NEXT_HOP, on_link=True)
        links.close()

    def hold(self, sandbox: str, keeper: str) -> None:
        os.fchdir(self._lock)  # The keeper is mounting its stage, which may hide the store.
        holders.note_here(sandbox, keeper, self._namespace)
        fcntl.flock(self._lock, fcntl.LOCK_UN)
        os.close(self._lock)
