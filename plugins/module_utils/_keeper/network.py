"""Connects a sandbox's network namespace to the outside, through slirp4netns or pasta."""

from __future__ import annotations

import _socket
import json
import os
import select

from .._errors import CordonError
from .._kernel import syscalls
from . import spawn, tap
from .runtime import Runtime
from .stage import STAGE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Network, Port

NAMESERVER = "10.0.2.3"
_TIMEOUT = 60
_UNUSED_ETHERTYPE = 0x88B5  # Reserved for experiments, so pasta passes it on to nobody.
_API_SOCKET = f"{STAGE}/runtime/network.sock"
_NAMESPACE = f"{STAGE}/runtime/netns"


def connect(network: Network, runtime: Runtime) -> None:
    for port in network["ports"]:
        _check_free(port)
    os.close(os.open(_NAMESPACE, os.O_CREAT, 0o644))
    syscalls.mount(f"/proc/{runtime.pid}/ns/net", _NAMESPACE, None, syscalls.MS_BIND)
    output = syscalls.memfd_create("network")
    # Only a privileged port keeps root's helper in the node's user namespace.
    prepare = None if network["privileged_ports"] else runtime.drop_privileges
    name = os.path.basename(network["helper"])
    if name == "slirp4netns":
        ready, notify = os.pipe()
        spawn.spawn(_slirp_command(network), [runtime.null, output, output, notify], prepare)
        os.close(notify)
        started = bool(select.select([ready], [], [], _TIMEOUT)[0] and os.read(ready, 1))
        os.close(ready)
        for port in network["ports"] if started else []:
            _publish(port)
    else:
        # Its AppArmor profile allows only the first path, and older releases have no right to open that one.
        commands = (_pasta_command(network, path) for path in (f"/proc/{runtime.pid}/ns/net", _NAMESPACE))
        started = any(spawn.wait(spawn.spawn(each, [runtime.null, output, output], prepare)) == 0 for each in commands)
    if not started:
        lines = os.pread(output, 2000, 0).decode(errors="replace").splitlines()
        said = "; ".join(line for line in lines if not line.endswith(("to syslog", "is experimental")))
        remedy = "Check that /dev/net/tun has mode 0666" + (
            ", and the node a default route." if name == "pasta" else "."
        )
        raise CordonError(f"{name} could not connect the sandbox: {said}.", remedy)
    os.close(output)
    if name == "pasta":
        _introduce_sandbox()
    tap.block_loopback()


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


def _slirp_command(network: Network) -> list[str]:
    return [
        network["helper"],
        *("--configure", "--mtu=65520", "--disable-host-loopback", "--enable-sandbox", "--enable-seccomp"),
        "--ready-fd=3",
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


def _pasta_command(network: Network, namespace: str) -> list[str]:
    command = [network["helper"], "--quiet", "--config-net", "--ns-ifname=eth0", "--no-map-gw", "--runas=0"]
    command += ["--ipv4-only", "--address=10.0.2.100", "--netmask=24", "--gateway=10.0.2.2"]  # As slirp4netns has them.
    command += [f"--dns-forward={NAMESERVER}", "--tcp-ns=none", "--udp-ns=none"]
    for protocol in ("tcp", "udp"):
        ports = [each for each in network["ports"] if each["protocol"] == protocol]
        forwards = ["{address}/{node_port}:{port}".format(**each) for each in ports]
        command += [f"--{protocol}-ports={forward}" for forward in forwards or ["none"]]
    return [*command, "--netns-only", "--no-netns-quit", f"--netns={namespace}"]
