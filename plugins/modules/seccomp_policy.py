#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: seccomp_policy
short_description: Deploy a seccomp policy for sandboxes
description:
  - Stores a policy on the node, for the C(seccomp) option of M(cordon.linux.sandbox) and M(cordon.linux.run).
  - A policy is a Docker, Podman or OCI profile given in O(src), or a O(base) with calls to O(allow) and O(deny), or the
    calls that a sandbox has learned, with O(from_sandbox).
  - The controller validates it, and the node checks that its libseccomp and runtime can enforce it.
  - A running sandbox keeps its filter. The next run of M(cordon.linux.sandbox) restarts it if the policy has changed.
  - The collection's C(docs/seccomp.md) introduces policies. The notes below list the groups of calls.
author: The Cordon maintainers
requirements:
  - voluptuous, on the controller
extends_documentation_fragment:
  - cordon.linux.seccomp
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
    details: A O(base) that an earlier task of the same run would have deployed gives a warning. So does a
      O(from_sandbox) that has learned nothing yet.
  diff_mode:
    support: full
    details: Shows each call whose treatment changes. A new policy is compared with its O(base).
  idempotent:
    support: full
options:
  name:
    description:
      - The policy's name on the node.
      - V(default), V(strict), V(system), V(app) and V(unconfined) are built in and cannot be used.
    type: str
    required: true
  state:
    description: A policy that a sandbox or another policy names cannot be removed.
    type: str
    choices: [present, absent]
    default: present
  src:
    description:
      - A JSON or YAML file of up to 1 MiB, in UTF-8, UTF-16 or UTF-32. It may be encrypted with Ansible Vault.
      - It holds a Docker, Podman or OCI profile, a whole OCI C(config.json), or the keys O(base), O(allow), O(deny)
        and O(allow_32bit).
      - A name that ends in C(.j2) is a Jinja2 template, sought in C(templates/). Others are sought in C(files/).
      - Cannot be used with O(base), O(allow), O(deny) or O(allow_32bit).
    type: path
  remote_src:
    description: Whether O(src) is on the node. Such a file is never rendered as a template.
    type: bool
    default: false
  base:
    description:
      - The policy to start from, built in or deployed earlier. This policy follows later changes to it.
      - V(default) if only O(allow), O(deny) or O(allow_32bit) is given.
      - With O(from_sandbox), it is the policy to narrow, by default the sandbox's own. Later changes to it apply only
        when this task runs again.
    type: str
  from_sandbox:
    description:
      - A sandbox that has run with C(seccomp_mode=learn). The policy allows the calls that it used, their near twins,
        and those that every sandbox needs. It allows nothing that O(base) denies, and keeps its limits on arguments.
      - Cannot be used with O(src), O(allow), O(deny) or O(allow_32bit). To add to a learned policy, make it the base of
        another.
    type: str
    version_added: 0.4.0
  scope:
    description:
      - Whose calls O(from_sandbox) takes. V(all), the default, is everything that ran in the sandbox.
      - V(command) is the sandbox's own command and its descendants. That leaves out tasks, health checks and
        C(cordon exec), so they may fail under the policy.
    type: str
    choices: [all, command]
    version_added: 0.4.0
  allow:
    description:
      - Calls to allow, whatever the base says. The entries are like those of O(deny), without C(errno).
      - An entry's C(action) is V(allow), or V(log) to have the kernel log the call as well.
    type: list
    elements: raw
  deny:
    description:
      - Calls to deny, whatever the base and O(allow) say.
      - An entry is a call such as V(ptrace), a group such as V(@mount), or a dictionary with C(names) and any of
        C(errno), C(action) and C(args).
      - C(errno) is a name or a number, V(EPERM) by default.
      - C(action) is V(errno) by default, or V(trap), V(kill_thread) or V(kill_process).
      - C(args) lists conditions that must all hold. Each has the argument's C(index) from 0 to 5, a C(value), and
        either a C(mask) or an C(op), which is V(eq) by default, or V(ne), V(lt), V(le), V(gt) or V(ge). Values are
        compared as unsigned 64-bit numbers.
    type: list
    elements: raw
  allow_32bit:
    description:
      - Whether 32-bit x86 or Arm programs may run, under the same rules. Otherwise their first call kills them. A
        call's 32-bit names, such as C(chown32), follow the rules for that call.
      - By default as in the base. The built-in policies do not allow them.
      - On x86, 32-bit programs reach sockets and System V IPC through C(socketcall) and C(ipc), whose arguments no
        filter can read. So conditions on socket and IPC calls do not bind such programs, and denying one of those calls
        outright denies them all the socket calls, or all the IPC calls.
    type: bool
seealso:
  - module: cordon.linux.sandbox
"""

EXAMPLES = r"""
- name: Deny tracing, and keep the rest of the default policy
  cordon.linux.seccomp_policy:
    name: no-trace
    base: default
    deny: [ptrace]

- name: Allow keyrings, and refuse IPv6 sockets and changes of owner
  cordon.linux.seccomp_policy:
    name: database
    allow: ["@keyring"]
    deny:
      - names: [socket]
        args: [{index: 0, value: 10}]
        errno: EAFNOSUPPORT
      - {names: ["@chown"], errno: EACCES}

- name: Use the profile that Podman uses on the node
  cordon.linux.seccomp_policy:
    name: podman
    src: /usr/share/containers/seccomp.json
    remote_src: true

- name: Render a policy from a template
  cordon.linux.seccomp_policy:
    name: service
    src: service-seccomp.yml.j2

- name: Allow only the calls that a sandbox has learned
  cordon.linux.seccomp_policy:
    name: shop
    from_sandbox: web
  register: shop

- name: Keep that policy as a Docker profile
  ansible.builtin.copy:
    content: "{{ shop.profile | to_nice_json }}\n"
    dest: "{{ playbook_dir }}/files/shop.json"
    mode: "0644"
  delegate_to: localhost

- name: Remove a policy
  cordon.linux.seccomp_policy:
    name: no-trace
    state: absent
"""

RETURN = r"""
policy:
  description: The policy, as it applies on this node.
  returned: when O(state=present), unless check mode finds no O(base) or nothing learned
  type: dict
  contains:
    name:
      description: Its name.
      type: str
      sample: no-trace
    base:
      description: The policy that it starts from, or V(null) for a profile or a learned policy.
      type: str
      sample: default
    default_action:
      description: What happens to a call that no rule names.
      type: str
      sample: SCMP_ACT_ERRNO
    architectures:
      description: The architectures whose programs may run.
      type: list
      elements: str
      sample: [SCMP_ARCH_X86_64]
    allowed:
      description: The calls that it always allows.
      type: list
      elements: str
      sample: [accept, accept4, access]
    conditional:
      description: The calls that it allows only with certain arguments or capabilities.
      type: list
      elements: str
      sample: [clone, ioctl, mount]
    denied:
      description: The calls that it never allows.
      type: list
      elements: str
      sample: [keyctl, ptrace]
    sandboxes:
      description: The sandboxes that use it, or use a policy built on it.
      type: list
      elements: str
      sample: [build]
learned:
  description: How the policy compares with its base, for a sandbox with the capabilities of O(from_sandbox).
  returned: with RV(policy), for O(from_sandbox)
  type: dict
  version_added: 0.4.0
  contains:
    base:
      description: The policy that was narrowed.
      type: str
      sample: default
    allowed:
      description: How many calls the policy allows, with at least some arguments.
      type: int
    base_allowed:
      description: How many the base allows.
      type: int
    closed:
      description: The dangerous groups of which the base allows some call, and the policy allows none.
      type: list
      elements: str
      sample: ["@aio", "@debug"]
profile:
  description:
    - The policy as a profile for Docker, Podman, Kubernetes or O(src), for a sandbox with those capabilities.
    - It is sorted, and the same calls always give the same profile. P(cordon.linux.merge_seccomp#filter) merges
      several.
  returned: with RV(learned)
  type: dict
  version_added: 0.4.0
gained:
  description:
    - The calls that went from denied to conditional or allowed, or from conditional to allowed.
    - A new policy is compared with its base.
  returned: success
  type: list
  elements: str
  sample: [io_uring_setup]
lost:
  description: The calls that went the other way.
  returned: success
  type: list
  elements: str
  sample: [ptrace]
"""

import json
from typing import Any

from ..module_utils._errors import CordonError
from ..module_utils._module import STORE_OPTIONS, ActionsModule, run_module
from ..module_utils._policies import deploy, summary
from ..module_utils._sandbox.inspect import learning
from ..module_utils._sandbox.lifecycle.stored import StoredSandbox
from ..module_utils._store.store import Store
from ..module_utils._tasks.store import writable_store


def converge(module: ActionsModule) -> dict[str, Any]:
    name = module.params["name"]
    if module.params["state"] == "absent":
        return report(module, deploy.remove(writable_store(module), name, module.check_mode))
    if module.params["from_sandbox"] is not None:
        return learn(module, writable_store(module))
    if not module.from_action["_definition"]:
        raise CordonError(
            f"The seccomp policy {name!r} has no content.", "Give src, or base with allow and deny, or from_sandbox."
        )
    return put(module, writable_store(module), json.loads(module.from_action["_definition"]))


def learn(module: ActionsModule, store: Store) -> dict[str, Any]:
    params = module.params
    sandbox = StoredSandbox(store, params["from_sandbox"])
    try:
        lesson = learning.lesson(sandbox, params["name"], params["scope"] or "all", params["base"])
    except learning.NothingLearnedError as error:
        if not module.check_mode:
            raise
        warning = f"{error.cause} Check mode assumes that earlier tasks see to that."
        return report(module, deploy.Change(True, None, None, [warning]))
    for warning in lesson.warnings:
        module.warn(warning)
    return {**put(module, store, lesson.definition), "learned": lesson.summary, "profile": lesson.profile}


def put(module: ActionsModule, store: Store, definition: dict[str, Any]) -> dict[str, Any]:
    name = module.params["name"]
    change = deploy.put(store, name, definition, module.check_mode)
    result = report(module, change)
    if change.after:
        uses = {"base": definition.get("base"), "sandboxes": deploy.sandboxes_using(store, name)}
        result["policy"] = {**summary.as_result(change.after), **uses}
    return result


def report(module: ActionsModule, change: deploy.Change) -> dict[str, Any]:
    for warning in change.warnings:
        module.warn(warning)
    gained, lost = summary.gained_and_lost(change.before, change.after)
    result: dict[str, Any] = {"changed": change.changed, "gained": gained, "lost": lost}
    if change.changed and module._diff:
        result["diff"] = summary.as_diff(change.before, change.after)
    return result


def main() -> None:
    module = ActionsModule(
        argument_spec={
            "name": {"type": "str", "required": True},
            "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
            "src": {"type": "path"},
            "remote_src": {"type": "bool", "default": False},
            "base": {"type": "str"},
            "allow": {"type": "list", "elements": "raw"},
            "deny": {"type": "list", "elements": "raw"},
            "allow_32bit": {"type": "bool"},
            "from_sandbox": {"type": "str"},
            "scope": {"type": "str", "choices": ["all", "command"]},
            **STORE_OPTIONS,
        },
        from_action=["_definition"],  # What it made of the options that describe the policy.
        mutually_exclusive=[
            *(("src", each) for each in ("base", "allow", "deny", "allow_32bit")),
            *(("from_sandbox", each) for each in ("src", "allow", "deny", "allow_32bit")),
        ],
        required_by={"scope": "from_sandbox"},
        supports_check_mode=True,
    )
    run_module(module, converge)


if __name__ == "__main__":
    main()
