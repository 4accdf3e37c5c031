"""Starts a relay on a node. A run does this once for each node, so the workers of most tasks never import it."""

from __future__ import annotations

import json
import os
import shlex
from typing import Any

from ansible.errors import AnsibleConnectionFailure, AnsibleError

from ...module_utils._relay import frames
from .. import _program
from . import carriers
from .escalation import GRACE_SECONDS, Escalation
from .link import Link

_NEEDED = b"cordon-relay needed\n"
_MAX_BANNER = 1024 * 1024


def relay_command(python: str | None, state_dir: str | None) -> str:
    """The shell command that starts the relay. It is one line, since the login shell may be any."""
    with open(os.path.join(os.path.dirname(__file__), "bootstrap.py")) as stream:
        source = stream.read().partition("\n\n")[2]
    program = python or '"$(command -v /usr/bin/python3 || echo python3)"'
    code = f"exec({json.dumps(source)})"
    arguments = shlex.join(["-IS", "-c", code, _program.digest(), state_dir or ""])
    return f"exec {program} {arguments}"


def start(ssh: Any, command: str, node: str, timeout: float, escalation: Escalation | None) -> Link:
    """Run the command through Ansible's ssh connection, or with none, on this machine."""
    carrier = carriers.Ssh(ssh, f"exec /bin/sh -c {shlex.quote(command)}") if ssh else carriers.Local(command)
    channel = frames.Channel(carrier.link.read_fd, carrier.link.write_fd)
    try:
        _greet(channel, timeout, escalation)
    except frames.BrokenChannelError as error:
        said = (carrier.abandon() + channel.incoming[-1000:].decode(errors="replace")).strip()
        if escalation and not escalation.succeeded and not isinstance(error, _SilenceError):
            raise AnsibleError(f"Privilege escalation on the node {node} failed. {said}") from None
        hint = " Set cordon_node_python to a Python 3.8 or later." if "not found" in said and "python" in said else ""
        raise AnsibleConnectionFailure(f"Cannot start the relay on the node {node}: {error}. {said}{hint}") from None
    except BaseException:
        carrier.link.close()
        raise
    carrier.established()
    carrier.link.disregard_words()
    return carrier.link


class _SilenceError(frames.BrokenChannelError):
    pass


def _greet(channel: frames.Channel, timeout: float, escalation: Escalation | None) -> None:
    """Get past whatever the login prints, the become prompt and the sending of the node program."""
    while frames.GREETING not in channel.incoming:
        if len(channel.incoming) > _MAX_BANNER:
            raise frames.BrokenChannelError("the login prints without end")
        if _NEEDED in channel.incoming:
            archive = _program.archive()
            channel.outgoing += b"%d\n" % len(archive) + archive
            channel.incoming.clear()
        waiting = escalation is not None and not escalation.succeeded
        known = len(channel.incoming)
        # Connecting has ssh's own timeouts. A become program that has spoken and then waits has none.
        if not channel.step(timeout + GRACE_SECONDS if waiting and known else None):
            raise _SilenceError("privilege escalation timed out")
        if escalation and waiting and len(channel.incoming) > known:
            channel.outgoing += escalation.watch(bytes(channel.incoming[known:]), b"")
