from __future__ import annotations

DOCUMENTATION = r"""
module: sandbox_info
short_description: List sandboxes, with their usage, logs and changes
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Describes the sandboxes of one store. A name that does not exist gives an empty list.
options:
  name:
    description: The sandbox to describe. Defaults to all.
    type: str
  logs:
    description: Include the last 1 to 2 MiB of what each sandbox's command has printed, on both streams.
    type: bool
    default: false
  changes:
    description: Include the files in which each sandbox differs from its image. A folder counts as changed only if its
      mode or owner has changed, and a deleted folder stands for all that it held.
    type: bool
    default: false
extends_documentation_fragment:
  - cordon.linux.store
  - cordon.linux.attributes.read_only
  - cordon.linux.attributes
"""

EXAMPLES = r"""
- name: Find out why a sandbox ended
  cordon.linux.sandbox_info:
    name: job
    logs: true
  register: job
"""

RETURN = r"""
sandboxes:
  description:
    - The sandboxes, by name.
    - Each also has its C(command), C(user), C(workdir), C(hostname), C(volumes), C(read_only), C(network), C(ports),
      C(outbound), C(limits), C(seccomp), C(seccomp_mode), C(capabilities), C(autostart) and C(restart_policy), in
      their normal form.
  returned: success
  type: list
  elements: dict
  contains:
    name: {description: Its name., type: str}
    status: {description: Whether it runs., type: str, choices: [running, stopped]}
    pid: {description: "Its first process, as the node sees it, or null.", type: int}
    labels: {description: Its labels., type: dict}
    image: {description: The name of its image., type: str}
    image_id: {description: The ID that the image had when the sandbox was made., type: str}
    image_labels: {description: The labels of its image., type: dict, version_added: 0.4.0}
    exposed_ports:
      description: The ports that its image says it listens on.
      type: list
      elements: str
      sample: [8080/tcp]
      version_added: 0.4.0
    healthcheck:
      description: The check that applies, its own or its image's, or null. It has the words C(argv), C(retries), and
        C(interval), C(timeout) and C(start_period) in seconds.
      type: dict
      version_added: 0.4.0
    health:
      description: Null without a health check.
      type: dict
      version_added: 0.4.0
      contains:
        status:
          description: V(unknown) means that the check is not being run, or is more than a minute overdue.
          type: str
          choices: [starting, healthy, unhealthy, stopped, unknown]
        failing_streak: {description: The failures in a row that count., type: int}
        exit_code: {description: "The last check's exit status, which is 124 after a timeout, or null.", type: int}
        output: {description: The last 1024 bytes that it printed., type: str}
        checked: {description: "When it ended, in UTC, or null.", type: str}
    snapshots:
      description: The oldest first, each like RV(cordon.linux.snapshot#module:snapshot).
      type: list
      elements: dict
      version_added: 0.4.0
    secret_names: {description: The names of its secrets., type: list, elements: str, version_added: 0.4.0}
    profile: {description: Its profile., type: str}
    runtime: {description: The runtime that last started it., type: str}
    networks:
      description: The C(name) of each network that it has joined, and its C(address) and C(aliases) there.
      type: list
      elements: dict
      version_added: 0.3.0
    refused:
      description: The first 200 destinations that C(outbound) has refused since the last start, written as its entries
        are. An allowed name that was tried on another port appears as its address and that port.
      type: list
      elements: str
      sample: [example.org, "192.0.2.7:443"]
      version_added: 0.3.0
    refused_truncated: {description: Whether that list was cut off at 200., type: bool, version_added: 0.3.0}
    stopped_helpers:
      description: The programs that its C(networks) or C(outbound) need and that have ended. M(cordon.linux.sandbox)
        starts them again, without restarting the sandbox.
      type: list
      elements: str
      version_added: 0.3.0
    env_names: {description: The names of the variables that it was given., type: list, elements: str}
    state_dir: {description: Its store., type: str}
    created: {description: "When it was made, in UTC.", type: str, sample: "2026-01-31T12:00:00Z"}
    started: {description: "When it last started, or null.", type: str}
    ended: {description: "When it ended, or null.", type: str}
    exit_code:
      description:
        - The exit status of its command, or 128 plus the number of the signal that killed it.
        - It is null while the sandbox runs, and if the process that looks after it on the node was killed.
      type: int
    oom_killed: {description: Whether its memory limit has killed a process since it started., type: bool}
    seccomp_calls:
      description: What the C(seccomp_mode) V(explain) or V(learn) has recorded. V(enforce) records nothing.
      type: dict
      version_added: 0.4.0
      contains:
        used:
          description:
            - The C(name) and C(count) of each call that it has used while it learned, over all its runs.
            - The calls that every sandbox needs are taken as used without being watched. Their C(count) is null.
          type: list
          elements: dict
        denied:
          description:
            - The calls that were denied since it last started, each with its C(name), C(count), C(error), and the
              C(program) that made it. Past 256 entries, further ones lack their C(program), and any C(allow) that
              would name arguments.
            - Where C(reason) is V(policy), C(allow) is the entry for M(cordon.linux.seccomp_policy) that would permit
              the call. No policy permits a call whose reason is V(volume), which could leave a set-user-ID file on the
              node, or V(listener), which asks for a second seccomp listener.
          type: list
          elements: dict
          sample: [{name: keyctl, count: 2, error: EPERM, program: python3, reason: policy, allow: keyctl}]
    sysctls:
      description: With C(private_sysctls), each node-wide key written since it last booted, and its value.
      type: dict
      version_added: 0.3.0
      sample: {vm.swappiness: "10"}
    usage:
      description:
        - While it runs, C(memory) in bytes, C(cpu_seconds) and C(pids), which counts threads.
        - They come from its cgroup if it has limits. Otherwise they are sums over its processes.
      type: dict
    logs: {description: Its output., type: str, returned: when O(logs=true)}
    changes:
      description: The lists C(added), C(changed) and C(deleted), of absolute paths, and C(truncated), which
        is true if they were cut off at 50,000 paths or 4 MiB.
      type: dict
      returned: when O(changes=true)
"""

from typing import Any

from ansible.module_utils.basic import AnsibleModule

from ..module_utils._module import STORE_OPTIONS, run_module
from ..module_utils._sandbox.inspect import report
from ..module_utils._sandbox.lifecycle import seccomp_calls
from ..module_utils._sandbox.lifecycle.stored import StoredSandbox
from ..module_utils._store.store import Store


def list_sandboxes(module: AnsibleModule) -> dict[str, Any]:
    store, name = Store(module.params["state_dir"]), module.params["name"]
    found = report.listing(store, None if name is None else [name])
    for entry in found:
        sandbox = StoredSandbox(store, entry["name"])
        entry["seccomp_calls"] = seccomp_calls.as_result(sandbox)
        if module.params["logs"]:
            entry["logs"] = report.logs(sandbox)
        if module.params["changes"] and (record := sandbox.record()):
            from ..module_utils._sandbox.inspect.changes import list_changes

            entry["changes"] = list_changes(store, record)
    return {"changed": False, "sandboxes": found}


def main() -> None:
    spec = {
        "name": {"type": "str"},
        "logs": {"type": "bool", "default": False},
        "changes": {"type": "bool", "default": False},
        **STORE_OPTIONS,
    }
    run_module(AnsibleModule(spec, supports_check_mode=True), list_sandboxes)


if __name__ == "__main__":
    main()
