from __future__ import annotations

DOCUMENTATION = r"""
module: sandbox
short_description: Start, stop or remove a sandbox
version_added: 0.1.0
author: The Cordon maintainers
description:
  - A sandbox is a writable overlay on an image, in namespaces of its own. Without a command or a systemd to boot, it
    idles and waits for tasks from the connection P(cordon.linux.sandbox#connection).
  - Its files survive a stop. A changed option or seccomp policy restarts it and keeps its files. If it then cannot
    start, it goes back to its earlier options, and the task fails with the reason.
  - With O(image), the options describe the whole sandbox, and one that is left out returns to its default. Without
    O(image), they amend the sandbox that is there.
options:
  name:
    description: Up to 128 ASCII letters, digits, dots, underscores and hyphens, starting with a letter or a digit.
    type: str
    required: true
  state:
    description: V(restarted) is for handlers. V(absent) deletes the sandbox's files, but not its volumes.
    type: str
    choices: [started, restarted, stopped, absent]
    default: started
  recreate:
    description: When the sandbox's files may be thrown away. With V(never), a changed image is an error.
    type: str
    choices: [never, on_image_change, always]
    default: never
  add_host:
    description:
      - Once the sandbox runs, add it to the inventory as the host C(SANDBOX.NODE), in the group C(sandboxes), so that
        later plays can run in it. The host is the one that M(cordon.linux.add_sandbox_host) would add.
      - That does not count as a change. No password is printed; if one cannot be left out, the result is hidden.
      - Check mode creates no sandbox, so there a play for C(sandboxes) finds only those that were already running.
    type: bool
    default: false
    version_added: 0.3.0
  labels:
    description: Text to keep with the sandbox, for the inventory to group by. Changing it restarts nothing.
    type: dict
  autostart:
    description:
      - Start the sandbox whenever the node boots, even if it was stopped, with up to ten tries. It needs systemd, and
        linger for an ordinary user.
      - It enables C(cordon-NAME-HASH.service), in C(/etc/systemd/system) or C(~/.config/systemd/user). That unit only
        starts and stops the sandbox, so ask M(cordon.linux.sandbox_info) whether it is running.
    type: bool
  restart_policy:
    description:
      - When to start the sandbox again after it has ended by itself. Defaults to V(never).
      - V(on_failure) restarts it if its command fails, or if the command or the whole sandbox is killed. V(always)
        restarts it whenever it ends without your asking. O(state=stopped) and C(cordon stop) end the restarts.
      - The delay before each restart doubles from 1 to 60 seconds, and starts over after a run of more than a minute.
      - The transient unit C(cordon-NAME-restart-RANDOM.service) does this, so it needs systemd, and linger for an
        ordinary user.
    type: str
    choices: [never, on_failure, always]
extends_documentation_fragment:
  - cordon.linux.sandbox
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
    details: If the image, the policy, a network or the sandbox to amend does not exist, it warns, and assumes that an
      earlier task makes it.
  diff_mode:
    support: full
  idempotent:
    support: partial
    details: Unless O(recreate=always) or O(state=restarted).
seealso:
  - module: cordon.linux.sandbox_info
  - module: cordon.linux.run
"""

EXAMPLES = r"""
- name: Start a sandbox for builds
  cordon.linux.sandbox:
    name: build
    image: debian
    volumes: ["/srv/src:/src:ro"]
    limits: {memory: 2g, pids: 512}
    add_host: true

- name: Boot a whole system, and publish its web server
  cordon.linux.sandbox:
    name: web
    image: debian
    profile: system
    network: private
    ports: ["8080:80"]

- name: Remove a sandbox and its files
  cordon.linux.sandbox:
    name: build
    state: absent
"""

RETURN = r"""
sandbox:
  description:
    - The sandbox, as an item of RV(cordon.linux.sandbox_info#module:sandboxes) without C(usage).
    - A sandbox that was removed has only its C(name), and the C(status) V(absent).
  returned: success
  type: dict
actions:
  description: What was done, in order.
  returned: success
  type: list
  elements: str
  choices: [created, recreated, reconfigured, updated, started, restarted, stopped, removed]
"""


from ansible.module_utils.basic import AnsibleModule  # noqa: F401 (Mitogen knows a Python module by this)

from ..module_utils._module import STORE_OPTIONS, DiscreetModule, run_from_program
from ..module_utils._sandbox.spec import options
from ..module_utils._sandbox.spec.upkeep import UPKEEP_OPTIONS


def main() -> None:
    spec = {
        "name": {"type": "str", "required": True},
        "state": {"type": "str", "choices": ["started", "restarted", "stopped", "absent"], "default": "started"},
        "recreate": {"type": "str", "choices": ["never", "on_image_change", "always"], "default": "never"},
        "add_host": {"type": "bool", "default": False},  # The action plugin does that.
        **UPKEEP_OPTIONS,
        **options.SANDBOX_OPTIONS,
        **STORE_OPTIONS,
    }
    run_from_program(DiscreetModule(spec, [options.CUSTOM_PROFILE], supports_check_mode=True), "sandbox")


if __name__ == "__main__":
    main()
