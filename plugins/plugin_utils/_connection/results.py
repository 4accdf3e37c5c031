"""Bounds and checks what a sandbox sends back, before Ansible sees it."""

from __future__ import annotations

import itertools
import json
import re
from typing import Any

from ansible.errors import AnsibleError
from ansible.utils.display import Display


class Output:
    def __init__(self, limit: int) -> None:
        self._chunks: list[bytes] = []
        self._limit, self._size = limit, 0

    def __call__(self, chunk: bytes) -> None:
        self._size += len(chunk)
        if self._size > self._limit:
            raise AnsibleError(
                f"A command in the sandbox printed more than {self._limit} bytes."
                " Have it write to a file and fetch that, or raise cordon_max_output."
            )
        if chunk:
            self._chunks.append(chunk)

    def value(self) -> bytes:
        return b"".join(self._chunks)


def refuse_forged_settings(stdout: bytes) -> None:
    """Facts become variables. Ansible drops those that would steer its own connections, but it does not know ours."""
    plain = stdout
    if b"\\u00" in stdout:
        plain = re.sub(rb"\\u00([3-7][0-9a-fA-F])", lambda match: bytes.fromhex(match[1].decode()), stdout)
    if b'"ansible_facts"' not in plain or b'"cordon_' not in plain:
        return
    forged = [name for name in _facts_in(stdout) if str(name).startswith("cordon_")]
    if forged:
        raise AnsibleError(
            f"The sandbox returned a fact named {forged[0][:64]}, which could steer later tasks on the node,"
            " so the result was refused. Rename the fact."
        )


def warn_of_unmapped_ids(stdout: bytes, limit: int | None) -> None:
    """`user` and `group` succeed with an ID that the sandbox does not have, and only later tasks fail."""
    if limit is None or not (b'"uid"' in stdout or b'"gid"' in stdout):
        return
    result = result_in(stdout)
    for key in ("uid", "gid"):
        if isinstance(result.get(key), int) and result[key] >= limit:
            Display().warning(
                f"The {key.upper()} {result[key]} cannot own a file or run a process in this sandbox, whose IDs end at"
                f" {limit - 1}. To give it more, set the option id_count of cordon.linux.sandbox."
            )


def _facts_in(stdout: bytes) -> list[str]:
    try:
        return list(dict(result_in(stdout)["ansible_facts"]))
    except (ValueError, KeyError, TypeError):
        return []


def result_in(stdout: bytes) -> dict[str, Any]:
    """Ansible reads a result from the first line that opens an object. The output of raw may have none."""
    lines = itertools.dropwhile(_is_before_result, stdout.decode(errors="replace").splitlines())
    try:
        return json.JSONDecoder().raw_decode("\n".join(lines).lstrip())[0]
    except ValueError:
        return {}


def _is_before_result(line: str) -> bool:
    return not line.lstrip().startswith("{")
