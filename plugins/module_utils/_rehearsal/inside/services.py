"""Which of systemd's units are active. The node asks this of itself too."""

from __future__ import annotations

import json
import os

from . import common


def has_systemd() -> bool:
    return os.path.isdir("/run/systemd/system")


def question(properties: str, *patterns: str) -> list[str]:
    """The command that shows these properties of each unit that is active or has failed."""
    return ["systemctl", "show", "--state=active,failed", f"--property=Id,{properties}", "--", *patterns]


def parse(answer: str) -> dict[str, dict[str, str]]:
    blocks = (dict(line.partition("=")[::2] for line in each.splitlines()) for each in answer.split("\n\n"))
    return {each["Id"]: each for each in blocks if "Id" in each}


def of_systemd(properties: str, *patterns: str) -> dict[str, dict[str, str]]:
    return parse(common.run(*question(properties, *patterns)).stdout)


def note_baseline() -> None:
    """Note what tells each unit's present run from its next. This also tells the node that the clone is ready."""
    units = of_systemd("InvocationID", "*.service", "*.timer", "*.socket", "*.path") if has_systemd() else {}
    common.write(common.BASELINE, json.dumps({"services": {name: units[name]["InvocationID"] for name in units}}))
