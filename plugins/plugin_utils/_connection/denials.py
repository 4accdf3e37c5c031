"""Shows the user which calls seccomp denied while a module failed."""

from __future__ import annotations

import json

from .results import result_in

_OPENING = "Seccomp denied "


def moved_into_result(stdout: bytes, stderr: bytes) -> bytes:
    """The relay ends standard error with a line on them, but Ansible drops that stream if the module gave a result."""
    line = stderr.rstrip().rpartition(b"\n")[2].decode(errors="replace")
    result = result_in(stdout) if line.startswith(_OPENING) else {}
    if not result:
        return stdout
    return json.dumps({**result, "msg": f"{result.get('msg') or ''}\n{line}".lstrip()}).encode()
