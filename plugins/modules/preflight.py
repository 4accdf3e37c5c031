#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: preflight
short_description: Check that a node can run sandboxes
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Tries what a sandbox needs, such as making namespaces, mounting an overlay in the store and starting each
    runtime, and says what is wrong and which command mends it.
  - A problem is a failure if one of the O(profiles) needs that check, and otherwise a warning. A check is skipped if it
    could only repeat an earlier failure. The choices of O(require) describe the checks.
  - Nothing is decided by the kernel's version, because distributions add newer features to older kernels.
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
      - Only root can check another user. The trials then run with that user's credentials and default store,
        but without the confinement that AppArmor or SELinux may put on that user's own login.
    type: str
  require:
    description:
      - Checks whose warnings count as failures, such as V(cgroups) if your sandboxes have limits, or V(network) if
        they use a private network.
      - V(networks) and V(outbound), which are new in 0.3.0, start a trial sandbox only when they are listed here.
    type: list
    elements: str
    choices:
      kernel: Makes the calls C(pidfd_open), C(open_tree), C(openat2) and C(mount_setattr), which Linux 5.12 has.
      userns: Makes a user namespace, mounts in it, and nests another. Names any sysctl or AppArmor rule in the way.
      namespaces: Makes each kind of namespace apart from user and time.
      time_namespace: Makes a time namespace.
      seccomp: Asks whether the kernel takes system call filters.
      state_dir: Sees that O(state_dir) is this user's store, or can become it.
      space: Fails under 64 MiB or 1,000 inodes, and warns under 1 GiB.
      overlayfs: Tries an overlay on the store's filesystem. NFS, overlayfs and XFS without C(d_type) cannot hold one.
      idmap: Mounts an overlay layer with shifted owners, which root's sandboxes need and Linux 5.19 can do.
      subid: Looks for the 65,536 subordinate IDs that the default and system profiles need, and for ranges that
        overlap, hold a real ID, are malformed or have moved. A range that overlaps another fails every profile.
      newuidmap: Maps the user's whole range, which every profile needs if the user has one.
      runtime: Starts a sandbox under runc and under crun. One of them is enough.
      runsc: For the strict profile. Checks the owner, mode and checksum of runsc, refuses releases before 2023, and
        starts a sandbox.
      yama: For the strict profile. Fails if C(ptrace_scope) is 3, or is 2 and runsc does not start.
      selinux: Warns if an enforcing policy confines the login.
      cgroups: For the system profile and for limits. Makes a cgroup with the cpu, memory and pids controllers.
      linger: For the system profile. Sees that the user's processes outlive their login.
      init: Looks for catatonit, the first process of a sandbox.
      network: Starts a sandbox with a private network, through slirp4netns or pasta.
      dbus_proxy: Runs xdg-dbus-proxy, which grants of a bus need.
      lxcfs: Reads from lxcfs, which shows a sandbox its own limits in C(/proc).
      skopeo: Runs skopeo, which pulls images from registries.
      mmdebstrap: Runs mmdebstrap, which builds images from packages.
      zstd: Runs zstd, which unpacks images that are compressed with it.
      networks: Looks for dnsmasq and nft, for the sandbox option of this name.
      outbound: Looks for dnsmasq and nft, for the sandbox option of this name.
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
        - A command that starts with C(ansible) is for the controller. A comment at its end says what is left to do,
          such as a reboot.
        - A fix that installs a package never removes another. Where no command can help, as when the node is itself a
          container, the fix shows the cause.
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
            module.fail_json(**result)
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
