"""The filesystems that are mounted. _rehearsal/mounts.py chooses those that a clone starts with."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

from ..._errors import CordonError
from ..._kernel import mount_table
from ..trees import printable
from .facet import Facet, Reading

if TYPE_CHECKING:
    from ..machines import Machine
    from ..shapes import Aspects

_OF_SYSTEMD = re.compile(r"/run/(credentials|user|systemd|netns)(/.*)?|/sys/.*|/proc/sys/.*")


class Mounts(Facet):
    key = "mounts"

    def read(self, machine: Machine) -> Reading:
        found: Reading = {}
        for each in mount_table.read(f"{machine.process}/mountinfo"):
            words = [each.kind, ",".join(each.options), *([f"from {each.root}"] if each.root != "/" else [])]
            path, value = printable(each.path), printable(" ".join(words))
            if not _OF_SYSTEMD.fullmatch(path):
                found[path] = f"{value}, over {found[path]}" if path in found else value
        if not found:
            raise CordonError("Its table of mounts cannot be read.")
        return found

    def aspects(self, key: str, reading: Reading) -> Aspects:
        """A clone's kinds of filesystem are not the node's."""
        return {"state": "mounted" if key in reading else "absent"}
