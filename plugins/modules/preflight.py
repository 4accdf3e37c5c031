#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: preflight
short_description: Check that a node can run sandboxes
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Tries what a sandbox needs, such as making namespaces, mounting an overlay in the state directory and starting
    each runtime, and says what is wrong and which command mends it.
  - A problem that none of the O(profiles) suffers from, such as a missing optional helper, is only a warning.
  - The trials leave nothing behind.
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes.read_only
  - cordon.linux.attributes
options:
  profiles:
    description: The profiles that the node must be ready for.
    type: list
    elements: str
    choices: [default, strict, system, app]
    default: [default]
  user:
    description:
      - The name or UID of the user who will run sandboxes. Defaults to the user that the task runs as.
      - Only root can check another user. The trials then run with that user's credentials and default state
        directory, but without the confinement that AppArmor or SELinux may put on that user's own login.
    type: str
  require:
    description:
      - Checks whose warnings count as failures, such as V(cgroups) if your sandboxes have limits, or V(network) if
        they use a private network.
      - V(networks) and V(outbound), which are new in 0.3.0, start a trial sandbox only when they are listed here.
    type: list
    elements: str
    choices: [kernel, userns, namespaces, time_namespace, seccomp, state_dir, space, overlayfs, idmap, subid, newuidmap,
              runtime, runsc, yama, selinux, cgroups, linger, init, network, dbus_proxy, lxcfs, skopeo, mmdebstrap,
              zstd, networks, outbound]
    default: []
  runsc_path:
    description: Where C(runsc) is, if not on E(PATH). Setting it makes the C(runsc) check count for every profile.
    type: path
  runsc_checksum:
    description:
      - The checksum of the C(runsc) program, as C(sha512:DIGEST), which M(cordon.linux.gvisor) returns. Defaults to
        the one which that module recorded beside the program.
      - A program with another checksum is never executed. Setting it makes the C(runsc) check count for every profile.
    type: str
  fail:
    description: Whether the task fails if the node is not ready.
    type: bool
    default: true
seealso:
  - module: cordon.linux.subid
  - module: cordon.linux.gvisor
"""

EXAMPLES = r"""
- name: Stop here on nodes that cannot run these profiles
  cordon.linux.preflight:
    profiles: [default, strict]

- name: Ask whether another user can run sandboxes with limits
  cordon.linux.preflight:
    user: builder
    require: [cgroups, linger]
    fail: false
  become: true
  register: node

- name: Show what mends it
  ansible.builtin.debug:
    msg: "{{ node.checks | selectattr('status', 'eq', 'fail') | map(attribute='fix') }}"
"""

RETURN = r"""
ready:
  description: Whether no check failed.
  type: bool
  returned: always
profiles:
  description: Whether the node is ready, for each of the O(profiles).
  type: dict
  returned: always
  sample: {default: true, strict: false}
msg:
  description: Each failure with its fix, a line for each.
  type: str
  returned: when the node is not ready
user:
  description: The user that was checked.
  type: str
  returned: always
checks:
  description:
    - Every check, always in the same order.
    - When the task fails, only the failures and the warnings. Set O(fail=false) to get them all.
  type: list
  elements: dict
  returned: always
  contains:
    id:
      description: The name of the check, which is one of the choices of O(require).
      type: str
      sample: subid
    status:
      description: V(ok), V(warn), V(fail), or V(skip) for a check that does not apply or waits for another to pass.
      type: str
      sample: fail
    detail:
      description: What was found.
      type: str
    fix:
      description:
        - For a warning or a failure, a shell command to paste as root on the node. Otherwise empty.
        - A command that starts with C(ansible) is for the controller. A comment at its end says what is left to do.
      type: str
      sample: usermod --add-subuids 100000-165535 --add-subgids 100000-165535 builder
"""

import os
from typing import Any

from ansible.module_utils.basic import AnsibleModule

from ..module_utils._host import accounts, runsc
from ..module_utils._host.checks import suite
from ..module_utils._host.checks.finding import PROFILES, Survey
from ..module_utils._module import STORE_OPTIONS, run_module
from ..module_utils._sandbox.oneshot.runtime_check import try_runtime
from ..module_utils._store.location import state_directory


def check_node(module: AnsibleModule) -> dict[str, Any]:
    params = module.params
    account = accounts.look_up(params["user"] or os.geteuid())
    profiles = params["profiles"] or ["default"]
    if params["runsc_checksum"]:
        runsc.parse_checksum(params["runsc_checksum"])

    def run_checks() -> dict[str, Any]:
        store_and_runsc = state_directory(params["state_dir"]), params["runsc_path"], params["runsc_checksum"]
        return suite.run(Survey(account, profiles, params["require"], *store_and_runsc, try_runtime, {}))

    result = accounts.call_as(account, run_checks)
    if not result["ready"]:
        failures = [check for check in result["checks"] if check["status"] == "fail"]
        lines = ["{id}: {detail} Fix: {fix}\n".format(**check) for check in failures]
        result["msg"] = f"This node is not ready for {account.pw_name}'s sandboxes.\n" + "".join(lines)
        if params["fail"]:
            # Ansible prints a failed task's whole result, in which the checks that passed would bury the others.
            problems = [check for check in result["checks"] if check["status"] in ("fail", "warn")]
            module.fail_json(**{**result, "checks": problems})
    return {"changed": False, **result}


def main() -> None:
    options = {
        "profiles": {"type": "list", "elements": "str", "choices": list(PROFILES), "default": ["default"]},
        "user": {"type": "str"},
        "require": {"type": "list", "elements": "str", "choices": list(suite.CHECKS), "default": []},
        "runsc_path": {"type": "path"},
        "runsc_checksum": {"type": "str"},
        "fail": {"type": "bool", "default": True},
    }
    run_module(AnsibleModule({**options, **STORE_OPTIONS}, supports_check_mode=True), check_node)


if __name__ == "__main__":
    main()
