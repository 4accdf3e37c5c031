from __future__ import annotations

DOCUMENTATION = r"""
module: snapshot
short_description: Save a sandbox's files under a name, and return to them
version_added: 0.4.0
author: The Cordon maintainers
description:
  - A snapshot is a copy of the files that a sandbox has changed since its image. So its time and its size depend on
    those changes, and not on the image.
  - Volumes, tmpfs mounts, secrets and running processes are not part of it. The task warns of each writable volume.
  - Removing or recreating the sandbox removes its snapshots. M(cordon.linux.sandbox_info) lists them.
options:
  sandbox:
    description: The sandbox's name.
    type: str
    required: true
  name:
    description: Up to 128 ASCII letters, digits, dots, underscores and hyphens, starting with a letter or a digit.
    type: str
    required: true
  state:
    description:
      - V(present) takes the snapshot, unless one has this name. A running sandbox is paused while its files are copied.
      - V(restored) puts the snapshot's files in the place of the sandbox's, and keeps the snapshot. The sandbox keeps
        the options that it has now. If it is running, it is restarted.
    type: str
    choices: [present, restored, absent]
    default: present
  force:
    description: With O(state=present), take it again even if one has this name.
    type: bool
    default: false
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
    details: If the sandbox or the snapshot does not exist, it warns, and assumes that an earlier task makes it.
  diff_mode:
    support: partial
    details: It says what is done to the snapshot, and lists no files.
  idempotent:
    support: partial
    details: Unless O(state=restored) or O(force=true).
requirements:
  - Linux 5.14 or later
notes:
  - The pause is made with C(SIGSTOP) and C(SIGCONT), which a program inside can notice.
  - A snapshot does not count against C(limits.disk). A restore needs the room for that limit a second time, until it
    is done.
  - After a restore, the node may go on deleting the files that were replaced for a few seconds.
  - A sandbox that a release before 0.4.0 started cannot be paused. Restart it or stop it first.
seealso:
  - module: cordon.linux.sandbox
  - module: cordon.linux.image
"""

EXAMPLES = r"""
- name: Remember the converged state
  cordon.linux.snapshot:
    sandbox: web
    name: converged

- name: Go back to it
  cordon.linux.snapshot:
    sandbox: web
    name: converged
    state: restored
"""

RETURN = r"""
snapshot:
  description: Its C(name), when it was C(created) in UTC, and its C(size) on disk in bytes. It is null if there is
    none, as after a removal or where check mode would take it.
  returned: success
  type: dict
  sample: {name: converged, created: "2026-01-31T12:00:00Z", size: 48234496}
left_out:
  description: The sandbox's writable volumes and tmpfs mounts, by their paths inside.
  returned: unless O(state=absent)
  type: list
  elements: str
  sample: [/srv/data, /tmp]
"""


from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_from_program


def main() -> None:
    spec = {
        "sandbox": {"type": "str", "required": True},
        "name": {"type": "str", "required": True},
        "state": {"type": "str", "choices": ["present", "restored", "absent"], "default": "present"},
        "force": {"type": "bool", "default": False},
        **STORE_OPTIONS,
    }
    run_from_program(ActionsModule(spec, supports_check_mode=True), "snapshot")


if __name__ == "__main__":
    main()
