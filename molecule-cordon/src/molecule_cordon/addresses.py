"""Notices a verifier that would call an instance's address from the controller, from where there is no way to it."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Iterable

WARNING = (
    "%s seems to call an instance's address from the controller, which cannot reach it. Such a check fails, and a check"
    " that a port is closed passes without reason. Use published_ports and 127.0.0.1, or run it in another instance."
)
_ADDRESS = re.compile(rb"default_ipv4|all_ipv4_addresses|ansible_eth\d|ipv4_address|IPAddress|\.addresses\b")
_ON_CONTROLLER = re.compile(
    rb"(delegate_to|hosts): *[\"']?(localhost|127\.0\.0\.1)|local_action|connection: *local"
    rb"|^\s*(import|from) +(requests|httpx|urllib|http|socket)\b",
    re.MULTILINE,
)


def called_from_controller(files: Iterable[Path]) -> list[Path]:
    texts = {each: each.read_bytes() for each in files if each.is_file()}
    return [each for each, text in texts.items() if _ADDRESS.search(text) and _ON_CONTROLLER.search(text)]
