"""Without systemd, Ansible's hostname module only writes /etc/hostname, and reports that the name has changed."""

from __future__ import annotations

import re
from typing import Any, Callable

from ansible.errors import AnsibleError

_ACTIONS = ("hostname", "ansible.builtin.hostname", "ansible.legacy.hostname")
_CAP_SYS_ADMIN = 1 << 21


def refuse_idle_change(task: dict[str, Any], output_of: Callable[[str], bytes]) -> None:
    """Fail before the module runs, in check mode too, if nothing in the sandbox has the right to rename it."""
    if task.get("action") not in _ACTIONS or not (wanted := (task.get("args") or {}).get("name")):
        return
    current, _, status = output_of("uname -n; cat /proc/self/status").decode(errors="replace").partition("\n")
    bounding_set = re.search(r"^CapBnd:\s*([0-9a-f]+)$", status, re.MULTILINE)
    if current != str(wanted) and bounding_set and not int(bounding_set[1], 16) & _CAP_SYS_ADMIN:
        raise AnsibleError(
            f"This sandbox cannot change its own hostname, which would stay {current[:64]!r}. Set `hostname: {wanted}`"
            " among the sandbox's options, or use the system profile."
        )
