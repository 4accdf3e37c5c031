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
    description:
      - V(started) warns if the command has ended by the end of the task. V(restarted) is for handlers.
      - V(healthy), since 0.4.0, starts the sandbox and waits until its health check passes. It fails if the sandbox
        ends or becomes unhealthy first, or has no check. If the task has recreated or reconfigured the sandbox, the
        earlier one then runs again with its files.
      - V(absent) deletes the sandbox's files and snapshots, but not its volumes.
    type: str
    choices: [started, healthy, restarted, stopped, absent]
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
  healthcheck:
    description:
      - A command that runs inside the sandbox again and again, as its user, and exits with 0 while all is well. Each
        key that is left out comes from the image's own check, if it has one.
      - Times are seconds, or written like V(500ms) and V(1m30s), up to a day.
      - Changing it restarts nothing, unless a release before 0.4.0 started the sandbox. Nor does being unhealthy.
    type: dict
    version_added: 0.4.0
    suboptions:
      test:
        description: A line for C(/bin/sh), or a list of words, which may start with V(CMD) or V(CMD-SHELL) as in
          Compose. V(NONE) turns the image's check off.
        type: raw
      interval:
        description: The time between two checks, from 0.1 seconds. Defaults to 30. Until the first verdict, the check
          runs at least every second, but only one failure in each interval counts.
        type: str
      timeout:
        description: After this time a check is killed, and has failed. Defaults to 30.
        type: str
      retries:
        description: How many failures in a row make the sandbox unhealthy. Defaults to 3.
        type: int
      start_period:
        description: For this time after the start no failure counts, unless a check has passed. Defaults to 0.
        type: str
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

- name: Update a service, and go back to the earlier one unless the new one answers
  cordon.linux.sandbox:
    name: app
    image: app
    use_entrypoint: true
    recreate: on_image_change
    secrets: {db_password: "{{ db_password }}"}
    healthcheck: {test: "curl -fsS http://localhost:8080/", interval: 5}
    state: healthy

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
rolled_back:
  description: Whether the task has put the earlier sandbox back. RV(sandbox) then describes that one.
  returned: when an update fails, or the sandbox does not become healthy
  type: bool
  version_added: 0.4.0
health:
  description: The last check of the sandbox that failed, like RV(cordon.linux.sandbox_info#module:sandboxes[].health).
    It is null if none had run.
  returned: when the sandbox does not become healthy
  type: dict
  version_added: 0.4.0
logs:
  description: The last 20 lines that it printed.
  returned: when the sandbox does not become healthy
  type: str
  version_added: 0.4.0
"""


from ..module_utils._module import STORE_OPTIONS, DiscreetModule, run_from_program
from ..module_utils._sandbox.spec import options
from ..module_utils._sandbox.spec.upkeep import UPKEEP_OPTIONS


def main() -> None:
    states = ["started", "healthy", "restarted", "stopped", "absent"]
    spec = {
        "name": {"type": "str", "required": True},
        "state": {"type": "str", "choices": states, "default": "started"},
        "recreate": {"type": "str", "choices": ["never", "on_image_change", "always"], "default": "never"},
        "add_host": {"type": "bool", "default": False},  # The action plugin does that.
        **UPKEEP_OPTIONS,
        **options.SANDBOX_OPTIONS,
        **STORE_OPTIONS,
    }
    run_from_program(DiscreetModule(spec, [options.CUSTOM_PROFILE], supports_check_mode=True), "sandbox")


if __name__ == "__main__":
    main()
