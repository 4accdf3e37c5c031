"""The process between a router's dnsmasq and the node's resolver.

It passes on only questions about allowed names, and puts an answer's addresses in the firewall's sets before dnsmasq
gets that answer. dnsmasq could fill the sets itself, but many distributions build it without that.
"""

from __future__ import annotations

import _socket
import _thread
import gc
import os
import select
import signal

from ..._errors import CordonError, describe
from ..._kernel import syscalls
from ..._networks import addresses, dns, firewall, resolver
from .. import spawn
from ..runtime import accept
from . import netlink, netns

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

_PORT = 53
_PATIENCE_SECONDS = 10  # dnsmasq's own.
_MAX_AT_ONCE = 200  # More than dnsmasq has, unless a sandbox repeats its questions without end.
_MAX_MESSAGE = 65535
_LOG, _READY = 0, 1


def start(ports_by_host: dict[str, list[int]], log: int, enter_router: Callable[[], None]) -> int:
    """Return its PID, once it listens. It writes to dnsmasq's log, in the same form."""
    ready, notify = os.pipe()
    pid = os.fork()
    if pid == 0:
        try:
            _leave_keeper()
            enter_router()
            spawn.keep_only([log, notify, log])
            notify = _READY
            forwarder = _Forwarder(ports_by_host)
            os.write(notify, b"\n")
            forwarder.serve()
        except Exception as error:
            os.write(notify, describe(error).encode())
        finally:
            os._exit(1)
    os.close(notify)
    said = os.read(ready, 500).decode(errors="replace")
    os.close(ready)
    if said != "\n":
        raise CordonError(f"The router's DNS forwarder did not start: {said or 'it was killed.'}")
    return pid


def _leave_keeper() -> None:
    gc.freeze()  # The keeper's objects name descriptors that will be closed, and then used again.
    os.setsid()
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGHUP, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    syscalls.prctl(syscalls.PR_SET_NAME, "cordon-dns")


class _Forwarder:
    def __init__(self, ports_by_host: dict[str, list[int]]) -> None:
        self._ports_by_host = ports_by_host
        self._datagrams, self._listener = (_new_socket(kind) for kind in (_socket.SOCK_DGRAM, _socket.SOCK_STREAM))
        self._listener.setsockopt(_socket.SOL_SOCKET, _socket.SO_REUSEADDR, 1)
        for each in (self._datagrams, self._listener):
            each.bind((addresses.FORWARDER, _PORT))
        self._listener.listen()
        self._netfilter = _socket.socket(fileno=netns.new_socket(netns.NETFILTER))
        self._netfilter_lock = _thread.allocate_lock()
        self._free_turns = list(range(_MAX_AT_ONCE))

    def serve(self) -> None:
        while True:
            ready = select.select([self._datagrams, self._listener], [], [])[0]
            try:
                if self._datagrams in ready:
                    self._in_thread(self._relay_datagram, *self._datagrams.recvfrom(_MAX_MESSAGE))
                if self._listener in ready:
                    self._in_thread(self._relay_stream, accept(self._listener))
            except OSError:
                pass  # That question is lost, and its asker tries again.

    def _in_thread(self, work: Callable[..., None], *arguments: object) -> None:
        def run(turn: int) -> None:
            try:
                work(*arguments)
            except (OSError, dns.MalformedError):
                pass
            finally:
                self._free_turns.append(turn)

        if self._free_turns:
            turn = self._free_turns.pop()
            try:
                _thread.start_new_thread(run, (turn,))
            except RuntimeError:  # The user has too many processes.
                self._free_turns.append(turn)

    def _relay_datagram(self, query: bytes, asker: tuple[str, int]) -> None:
        self._datagrams.sendto(self._answer(query, _ask_by_datagram), asker)

    def _relay_stream(self, asker: _socket.socket) -> None:
        asker.settimeout(_PATIENCE_SECONDS)
        while True:
            _send_framed(asker, self._answer(_receive_framed(asker), _ask_by_stream))

    def _answer(self, query: bytes, ask: Callable[[bytes], bytes]) -> bytes:
        asked = dns.question(query)
        ports = resolver.ports_of(asked.name, self._ports_by_host)
        if ports is None:
            _log(asked.name, "NXDOMAIN")
            return dns.no_such_name(asked)
        reply = ask(query)
        found = dns.addresses(asked, reply)
        for address in found:
            _log(asked.name, address)
        for port in ports if found else ():
            try:
                with self._netfilter_lock:
                    netlink.add_to_set(self._netfilter, firewall.TABLE, firewall.set_name(port), found)
            except OSError:
                pass  # The set is full. The connection is then refused at once, and listed.
        return reply


def _log(name: str, answer: str) -> None:
    os.write(_LOG, f"cordon: upstream {name} is {answer}\n".encode())


def _new_socket(kind: int) -> _socket.socket:
    return _socket.socket(_socket.AF_INET, kind)


def _upstream(kind: int) -> _socket.socket:
    """It closes with its last reference."""
    upstream = _new_socket(kind)
    upstream.settimeout(_PATIENCE_SECONDS)
    upstream.connect((addresses.UPSTREAM_RESOLVER, _PORT))
    return upstream


def _ask_by_datagram(query: bytes) -> bytes:
    upstream = _upstream(_socket.SOCK_DGRAM)
    upstream.send(query)
    return upstream.recv(_MAX_MESSAGE)


def _ask_by_stream(query: bytes) -> bytes:
    upstream = _upstream(_socket.SOCK_STREAM)
    _send_framed(upstream, query)
    return _receive_framed(upstream)


def _send_framed(connection: _socket.socket, message: bytes) -> None:
    connection.sendall(len(message).to_bytes(2, "big") + message)


def _receive_framed(connection: _socket.socket) -> bytes:
    return _receive(connection, int.from_bytes(_receive(connection, 2), "big"))


def _receive(connection: _socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := connection.recv(size - len(data))):
            raise ConnectionResetError
        data += more
    return data
