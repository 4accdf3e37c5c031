"""One sandbox's router, from the keeper's start to its end."""

from __future__ import annotations

import _socket
import os
import select
import signal

from ..._errors import CordonError, describe
from ..._kernel import syscalls, userns
from ..._networks import addresses
from ..._store import files
from .. import network, spawn
from ..stage import STAGE
from . import forwarder, netns
from .hub import Hub
from .netlink import Links
from .refusals import Refusals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Mapping

    from .. import shapes

_PID_FILE = f"{STAGE}/runtime/resolver.pid"
_TIMEOUT = 60
_MAC = bytes.fromhex("020000000002")
_MODULES = "veth, and for a firewall nf_tables, nft_nat, nft_masq, nft_fib_ipv4, nft_reject_ipv4 and nfnetlink_log"
_KERNEL_REMEDY = f"Check that the kernel can load the modules {_MODULES}."


class Router:
    """Make it while still in the node's user namespace. Only from there can an ordinary user link it to a hub."""

    def __init__(self, plan: shapes.KeeperPlan, router: shapes.Router, user_namespace: int, folder: int | None) -> None:
        self._plan, self._router, self._folder = plan, router, folder
        self._uplink = plan["network"]
        self._can_drop_groups = plan["privileged"] or all(len(rows) > 1 for rows in plan["outer_map"])
        self._resolver: tuple[int, int] | None = None  # Its PID, and a descriptor that tells when it has ended.
        self._forwarder: int | None = None  # Such a descriptor.
        self._resolver_log = os.pipe()
        os.set_blocking(self._resolver_log[0], False)
        self._has_firewall = False
        self._noted: dict[str, object] = {}
        self._owner, self._namespace, routing, netfilter = netns.from_child(lambda: self._make(user_namespace))
        self._links = Links(routing)
        # Every keeper takes the hubs' locks in one order.
        joined = sorted((each for each in router["links"] if each["network"]), key=lambda each: each["network"])
        try:
            self._links.bring_up("lo")
            self._links.add_address("lo", addresses.NAMESERVER)
            self._refusals = Refusals(netfilter, self._resolver_log[0], router["search_domains"])
            if router["lists_refusals"]:
                self._refusals.listen()
            self._hubs = [Hub(each, user_namespace) for each in joined]
            for number, hub in enumerate(self._hubs):
                hub.attach(self._links, f"hub{number}")
        except OSError as error:
            raise CordonError(f"Cannot make the sandbox's router: {describe(error)}", _KERNEL_REMEDY) from error
        signal.signal(signal.SIGHUP, lambda *_: self._reload_names())
        self.sources = [netfilter, self._resolver_log[0]]

    def _make(self, user_namespace: int) -> list[int]:
        """The router belongs to a user namespace that is below an ordinary user's keeper, like the runtime's."""
        if not self._plan["privileged"]:
            userns.enter(user_namespace)
            same_ids = [[(first, first, count) for first, _, count in rows] for rows in self._plan["outer_map"]]
            user_namespace = userns.create(*same_ids)
        userns.enter(user_namespace, self._can_drop_groups)
        settings = {"conf/all/accept_local": 1}  # A hub sends its errors from the gateway's address, which is ours too.
        if self._uplink and self._uplink["ports"] and os.path.basename(self._uplink["helper"]) == "pasta":
            settings["conf/all/route_localnet"] = 1  # It hands the node's own connections to our loopback.
        namespace = netns.become_router(settings)
        return [user_namespace, namespace, netns.new_socket(netns.ROUTING), netns.new_socket(netns.NETFILTER)]

    def hand_over(self, keeper: str) -> None:
        """Tell the networks of the fork of this process that lasts, and so holds them open."""
        for hub in self._hubs:
            hub.hold(self._router["sandbox"], keeper)

    def connect(self, sandbox_pid: int) -> None:
        """Link a sandbox whose code has not run yet. It takes the place of any earlier one."""
        if self._router["firewall"] and not self._has_firewall:
            self._load_firewall(self._router["firewall"])
        namespace = os.open(f"/proc/{sandbox_pid}/ns/net", os.O_RDONLY)
        inside = netns.links_of(namespace)
        try:
            for number, link in enumerate(self._router["links"]):
                self._link(link, f"{addresses.INNER_DEVICE}{number}", inside, namespace, f"eth{number}")
            beyond = "0.0.0.0/0" if self._uplink else addresses.NAMESERVER
            inside.set_route(beyond, "eth0", self._router["links"][0]["gateway"])
        except OSError as error:
            raise CordonError(f"Cannot link the sandbox to its router: {describe(error)}", _KERNEL_REMEDY) from error
        finally:
            inside.close()
            os.close(namespace)
        self.start_helpers()

    def _link(self, link: shapes.Link, name: str, inside: Links, namespace: int, name_inside: str) -> None:
        address, gateway, subnet = link["address"], link["gateway"], link["subnet"]
        self._links.discard(name)
        self._links.add_pair(name, _MAC, namespace, name_inside, b"\2\1" + _socket.inet_aton(address))
        self._links.bring_up(name)
        self._links.add_address(name, gateway)
        self._links.set_route(address, name)
        inside.bring_up(name_inside)
        inside.add_address(name_inside, address, int(subnet.partition("/")[2]))
        inside.set_route(gateway, name_inside)
        inside.set_route(subnet, name_inside, gateway)

    def start_helpers(self) -> None:
        """Start those that are not running."""
        if self._router["ports_by_host"] and (self._forwarder is None or _has_ended(self._forwarder)):
            self._start_forwarder()
        if not self._resolver or self._resolver_has_ended():
            self._start_resolver()
        if self._resolver and self._uplink and not self._links.has(addresses.UPLINK_DEVICE):
            network.connect_router(self._uplink, self._resolver[0], self._drop_privileges)
        self.attend()

    def attend(self) -> None:
        """Note what was refused, and which helpers have ended."""
        stopped = ["dnsmasq"] if self._resolver_has_ended() else []
        if self._forwarder is not None and _has_ended(self._forwarder):
            stopped.append("DNS forwarder")
        if self._uplink and not self._links.has(addresses.UPLINK_DEVICE):  # It goes when its helper does.
            stopped.append(os.path.basename(self._uplink["helper"]))
        self._note(stopped)

    def finish(self) -> None:
        while self._note([]):
            pass

    def _note(self, stopped_helpers: list[str]) -> bool:
        """Return whether there may be more."""
        has_more = self._refusals.collect()
        state: shapes.RouterState = {
            "refused": list(self._refusals.refused.listed),
            "refused_truncated": self._refusals.refused.truncated,
            "stopped_helpers": stopped_helpers,
        }
        self._write("router.json", state)
        if reached := self._refusals.refused.reached:
            self._write("reached.json", {"reached": list(reached)})
        return has_more

    def _write(self, name: str, content: Mapping[str, object]) -> None:
        if content != self._noted.get(name):
            try:
                files.write_record(f"/proc/self/fd/{self._folder}/{name}", content, durable=False)
                self._noted[name] = content
            except OSError:
                pass  # A full disk does not stop the sandbox.

    def _resolver_has_ended(self) -> bool:
        return bool(self._resolver and _has_ended(self._resolver[1]))

    def _reload_names(self) -> None:
        if self._resolver:
            try:
                syscalls.pidfd_send_signal(self._resolver[1], signal.SIGHUP)
            except ProcessLookupError:
                pass

    def _start_resolver(self) -> None:
        """It goes into the background once it listens."""
        if self._run([*self._router["resolver"], f"--pid-file={_PID_FILE}"], self._resolver_log[1]):
            raise CordonError(f"dnsmasq did not start: {_complaint(self._resolver_log[0])}.")
        with open(_PID_FILE) as stream:
            pid = int(stream.read())
        earlier, self._resolver = self._resolver, (pid, syscalls.pidfd_open(pid))
        if earlier:
            os.close(earlier[1])
        self._reload_names()  # They may have changed while it started.

    def _start_forwarder(self) -> None:
        pid = forwarder.start(self._router["ports_by_host"], self._resolver_log[1], self._enter)
        earlier, self._forwarder = self._forwarder, syscalls.pidfd_open(pid)
        if earlier is not None:
            os.close(earlier)

    def _load_firewall(self, argv: list[str]) -> None:
        output = syscalls.memfd_create("firewall")
        if self._run(argv, output):
            os.lseek(output, 0, os.SEEK_SET)
            raise CordonError(f"nft could not load the router's rules: {_complaint(output)}.", _KERNEL_REMEDY)
        os.close(output)
        self._has_firewall = True

    def _run(self, argv: list[str], output: int) -> int:
        with open(os.devnull) as null:
            return spawn.wait(spawn.spawn(argv, [null.fileno(), output, output], self._enter), _TIMEOUT)

    def _enter(self) -> None:
        self._drop_privileges()
        syscalls.setns(self._namespace, syscalls.CLONE_NEWNET)

    def _drop_privileges(self) -> None:
        userns.enter(self._owner, self._can_drop_groups)
        syscalls.unshare(syscalls.CLONE_NEWNS)


def _has_ended(pidfd: int) -> bool:
    return bool(select.select([pidfd], [], [], 0)[0])


def _complaint(output: int) -> str:
    try:
        return " ".join(os.read(output, 500).decode(errors="replace").split())
    except BlockingIOError:
        return "it did not say why"
