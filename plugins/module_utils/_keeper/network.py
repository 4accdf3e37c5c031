"""Connects the network namespace of a sandbox, or of its router, to the outside, through slirp4netns or pasta."""

from __future__ import annotations

import _socket
import json
import os
import select

from .._errors import CordonError
from .._kernel import syscalls
from .._networks import addresses
from . import spawn, tap
from .pipes import close_all
from .runtime import Runtime
from .stage import STAGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .shapes import Network, Port

_TIMEOUT = 60
_UNUSED_ETHERTYPE = 0x88B5  # Reserved for experiments, so pasta passes it on to nobody.
_API_SOCKET = f"{STAGE}/runtime/network.sock"
_NAMESPACE = f"{STAGE}/runtime/netns"


def connect(network: Network, runtime: Runtime) -> None:
    """Connect a sandbox that has no router."""
    _start_helper(network, runtime.pid, runtime.drop_privileges, addresses.PRIVATE)
    tap.block_loopback()


def connect_router(network: Network, pid_inside: int, drop_privileges: Callable[[], None]) -> None:
    """Its firewall keeps packets from the node's loopback."""
    _start_helper(network, pid_inside, drop_privileges, addresses.UPLINK)


def _start_helper(network: Network, pid: int, drop_privileges: Callable[[], None], prefix: str) -> None:
    def prepare() -> None:
        # Only a privileged port keeps root's helper in the node's user namespace.
        if not network["privileged_ports"]:
            tap.provide_device()
            drop_privileges()

    for port in network["ports"]:
        _check_free(port)
    _forget_earlier_helper()
    os.close(os.open(_NAMESPACE, os.O_CREAT, 0o644))
    syscalls.mount(f"/proc/{pid}/ns/net", _NAMESPACE, None, syscalls.MS_BIND)
    null, output = os.open(os.devnull, os.O_RDWR), syscalls.memfd_create("network")
    name = os.path.basename(network["helper"])
    if name == "slirp4netns":
        ready, notify = os.pipe()
        spawn.spawn(_slirp_command(network, prefix), [null, output, output, notify], prepare)
        os.close(notify)
        started = bool(select.select([ready], [], [], _TIMEOUT)[0] and os.read(ready, 1))
        os.close(ready)
        for port in network["ports"] if started else []:
            _publish(port)
    else:
        # Its AppArmor profile allows only the first path, and older releases have no right to open that one.
        commands = (_pasta_command(network, prefix, path) for path in (f"/proc/{pid}/ns/net", _NAMESPACE))
        started = any(spawn.wait(spawn.spawn(each, [null, output, output], prepare)) == 0 for each in commands)
    if not started:
        lines = os.pread(output, 2000, 0).decode(errors="replace").splitlines()
        said = "; ".join(line for line in lines if not line.endswith(("to syslog", "is experimental")))
        remedy = "Check that /dev/net/tun has mode 0666" + (
            ", and the node a default route." if name == "pasta" else "."
        )
        raise CordonError(f"{name} could not connect the sandbox: {said}.", remedy)
    close_all([null, output])
    if name == "pasta":
        _introduce_sandbox()


def _forget_earlier_helper() -> None:
    if os.path.exists(_NAMESPACE):
        syscalls.unmount(_NAMESPACE)
    for path in filter(os.path.lexists, (_NAMESPACE, _API_SOCKET)):
        os.unlink(path)


def _introduce_sandbox() -> None:
    """pasta learns the sandbox's MAC address from its first frame. Until then, nothing from outside arrives."""
    child = os.fork()
    if child == 0:
        try:
            syscalls.setns(os.open(_NAMESPACE, os.O_RDONLY), 0)
            link = _socket.socket(_socket.AF_PACKET, _socket.SOCK_DGRAM)
            link.sendto(bytes(46), ("eth0", _UNUSED_ETHERTYPE, 0, 0, b"\xff" * 6))
        finally:
            os._exit(0)
    spawn.wait(child)


def _check_free(port: Port) -> None:
    """The helpers do not say why they cannot listen, and pasta may go on without a port."""
    is_tcp = port["protocol"] == "tcp"
    trial = _socket.socket(_socket.AF_INET, _socket.SOCK_STREAM if is_tcp else _socket.SOCK_DGRAM)
    try:
        trial.setsockopt(_socket.SOL_SOCKET, _socket.SO_REUSEADDR, is_tcp)
        trial.bind((port["address"], port["node_port"]))
    except OSError as error:
        raise _cannot_publish(port, str(error.strerror)) from error
    finally:
        trial.close()


def _cannot_publish(port: Port, reason: str) -> CordonError:
    return CordonError(
        f"Cannot publish {port['address']}:{port['node_port']}/{port['protocol']}: {reason}.",
        "Choose a free port, on an address of the node. Those below 1024 are for root.",
    )


def _slirp_command(network: Network, prefix: str) -> list[str]:
    return [
        network["helper"],
        *("--configure", "--mtu=65520", "--disable-host-loopback", "--enable-sandbox", "--enable-seccomp"),
        *("--ready-fd=3", f"--cidr={prefix}.0/24"),
        *([f"--api-socket={_API_SOCKET}"] if network["ports"] else []),
        *("--netns-type=path", _NAMESPACE, "eth0"),
    ]


def _publish(port: Port) -> None:
    forward = {
        "proto": port["protocol"],
        "host_addr": port["address"],
        "host_port": port["node_port"],
        "guest_port": port["port"],
    }
    api = _socket.socket(_socket.AF_UNIX)
    api.settimeout(_TIMEOUT)
    api.connect(_API_SOCKET)
    api.sendall(json.dumps({"execute": "add_hostfwd", "arguments": forward}).encode())
    api.shutdown(_socket.SHUT_WR)
    reply = json.loads(api.recv(4096))
    api.close()
    if "error" in reply:
        raise _cannot_publish(port, reply["error"]["desc"])


def _pasta_command(network: Network, prefix: str, namespace: str) -> list[str]:
    command = [network["helper"], "--quiet", "--config-net", "--ns-ifname=eth0", "--no-map-gw", "--runas=0"]
    command += ["--ipv4-only", f"--address={prefix}.100", "--netmask=24", f"--gateway={prefix}.2"]
    command += [f"--dns-forward={prefix}.3", "--tcp-ns=none", "--udp-ns=none"]
    for protocol in ("tcp", "udp"):
        ports = [each for each in network["ports"] if each["protocol"] == protocol]
        forwards = ["{address}/{node_port}:{port}".format(**each) for each in ports]
        command += [f"--{protocol}-ports={forward}" for forward in forwards or ["none"]]
    return [*command, "--netns-only", "--no-netns-quit", f"--netns={namespace}"]
