from __future__ import annotations

DOCUMENTATION = r"""
module: run
short_description: Run one command in a new sandbox, and remove the sandbox
version_added: 0.1.0
author: The Cordon maintainers
description:
  - When the command ends, so does every process that it started, and its files are deleted. Only its output and what
    it wrote to volumes remain.
  - As with M(ansible.builtin.command), no shell is involved, and an exit status other than 0 fails the task.
options:
  stdin:
    description: Text for standard input, which is otherwise empty. It appears in no result, log or process list.
    type: str
  stdin_add_newline:
    description: Add a newline to O(stdin).
    type: bool
    default: true
  stdin_file:
    description: A regular file of the node, not a symbolic link, to stream to standard input as bytes.
    type: path
  stdout_file:
    description:
      - A file of the node to stream standard output to, in place of RV(stdout). Its folder must exist.
      - It appears whole, and only if the command succeeds. Otherwise an earlier file stays as it was.
      - A file that it replaces passes on its permissions. A symbolic link in its place is an error.
    type: path
  stdout_file_limit:
    description: Kill the command and fail if it writes more than this to O(stdout_file), such as V(2g).
    type: str
  output_limit:
    description: How much of RV(stdout), and of RV(stderr), is kept. The rest is dropped, with a warning.
    type: str
    default: 16m
  strip_empty_ends:
    description: Strip line endings from the end of RV(stdout) and RV(stderr).
    type: bool
    default: true
  timeout:
    description:
      - Seconds after which every process of the sandbox is killed, and the task fails.
      - The task keyword of this name only stops waiting, and leaves the command running.
    type: float
  creates:
    description: A path or glob pattern on the node. If it matches, the command is not run.
    type: path
  removes:
    description: A path or glob pattern on the node. Unless it matches, the command is not run.
    type: path
extends_documentation_fragment:
  - cordon.linux.sandbox
  - cordon.linux.store
  - cordon.linux.attributes
attributes:
  check_mode:
    support: partial
    details: With O(creates) or O(removes) it reports whether the command would run. Otherwise the task is skipped.
  diff_mode:
    support: none
  idempotent:
    support: partial
    details: Only with O(creates) or O(removes).
seealso:
  - module: cordon.linux.sandbox
  - module: ansible.builtin.command
"""

EXAMPLES = r"""
- name: Run a project's tests, with no network and no way to change the sources
  cordon.linux.run:
    image: debian
    command: [make, check]
    workdir: /src
    volumes: ["/srv/src:/src:ro"]
    timeout: 600

- name: Unpack an untrusted file under gVisor, unless that has been done
  cordon.linux.run:
    image: host
    profile: strict
    command: [xz, --decompress]
    stdin_file: /srv/inbox/data.xz
    stdout_file: /srv/inbox/data
    stdout_file_limit: 2g
    creates: /srv/inbox/data
"""

RETURN = r"""
rc:
  description:
    - The command's exit status, or 128 plus the number of the signal that ended it.
    - V(124) after a timeout, V(125) if the run failed for another reason, V(126) if the command cannot be executed,
      and V(127) if it was not found.
  returned: unless the options or the sandbox's set-up were at fault
  type: int
stdout:
  description: Standard output, up to O(output_limit), with bytes that are not UTF-8 replaced.
  returned: with RV(rc)
  type: str
stderr:
  description: Standard error, treated as RV(stdout) is.
  returned: with RV(rc)
  type: str
stdout_lines:
  description: RV(stdout), split into lines.
  returned: with RV(rc)
  type: list
  elements: str
stderr_lines:
  description: RV(stderr), split into lines.
  returned: with RV(rc)
  type: list
  elements: str
stdout_truncated:
  description: Whether there was more standard output than O(output_limit).
  returned: when the command ran
  type: bool
stderr_truncated:
  description: Whether there was more standard error than O(output_limit).
  returned: when the command ran
  type: bool
stdout_file_size:
  description: The size of O(stdout_file) in bytes.
  returned: when the file was written
  type: int
timed_out:
  description: Whether O(timeout) ended the command.
  returned: when the command ran
  type: bool
oom_killed:
  description: Whether a process was killed for exceeding O(limits.memory).
  returned: when the command ran
  type: bool
refused:
  description: The names and addresses that O(outbound) refused, written as its entries are.
  returned: when the command ran
  type: list
  elements: str
  sample: [example.org, "192.0.2.7:443"]
  version_added: 0.3.0
refused_truncated:
  description: Whether RV(refused) was cut off at 200.
  returned: when the command ran
  type: bool
  version_added: 0.3.0
seccomp_calls:
  description: The lists C(used) and C(denied) that O(seccomp_mode) has recorded, as M(cordon.linux.sandbox_info)
    returns them. V(enforce) leaves both empty.
  returned: when the command ran
  type: dict
  version_added: 0.4.0
cmd:
  description: The command line.
  returned: with RV(rc)
  type: list
  elements: str
start:
  description: When the run began, in the node's time.
  returned: when the command ran
  type: str
  sample: "2026-03-01 09:18:26.429568"
end:
  description: When it ended.
  returned: when the command ran
  type: str
delta:
  description: How long it took.
  returned: when the command ran
  type: str
  sample: "0:00:00.071325"
"""

import glob
from typing import Any

from ..module_utils._module import STORE_OPTIONS, DiscreetModule, run_module
from ..module_utils._sandbox.command import streams
from ..module_utils._sandbox.oneshot import captured_run
from ..module_utils._sandbox.spec import options, spec, values
from ..module_utils._tasks.store import writable_store


def without_running(module: DiscreetModule) -> dict[str, Any] | None:
    """The result, if the command is not to be run."""
    creates, removes = module.params["creates"], module.params["removes"]
    verb = "Would not run" if module.check_mode else "Did not run"
    if creates and glob.glob(creates):
        return {"msg": f"{verb} command since '{creates}' exists", "stdout": f"skipped, since {creates} exists"}
    if removes and not glob.glob(removes):
        reason = "does not exist"
        return {"msg": f"{verb} command since '{removes}' {reason}", "stdout": f"skipped, since {removes} {reason}"}
    if module.check_mode:
        verdict = "changed" if creates or removes else "skipped"
        return {"msg": "Command would have run if not in check mode", verdict: True}
    return None


def run(module: DiscreetModule) -> dict[str, Any]:
    params = module.params
    wanted = options.given({**params, **module.from_action})
    command = spec.build(None, wanted).command
    streams.check_timeout(params["timeout"])
    stdin = "" if params["stdin"] is None else params["stdin"] + "\n" * params["stdin_add_newline"]
    file_limit = params["stdout_file_limit"]
    planned = captured_run.RunOrder(
        options=wanted,
        stdin=stdin.encode(errors="surrogateescape"),
        stdin_file=params["stdin_file"],
        stdout_file=params["stdout_file"],
        stdout_file_limit=None if file_limit is None else values.size("stdout_file_limit", file_limit),
        output_limit=values.size("output_limit", params["output_limit"]),
        timeout=params["timeout"],
    )
    result = without_running(module)
    if result:
        return {"changed": False, "cmd": command, "rc": 0, "stdout": "", "stderr": "", **result}
    result = {"changed": True, **captured_run.run(writable_store(module), planned, module.warn)}
    if params["strip_empty_ends"]:
        result.update({name: result[name].rstrip("\r\n") for name in ("stdout", "stderr")})
    if result["rc"]:
        module.fail_json(**result)
    return result


def main() -> None:
    arguments = {
        "stdin": {"type": "str"},
        "stdin_add_newline": {"type": "bool", "default": True},
        "stdin_file": {"type": "path"},
        "stdout_file": {"type": "path"},
        "stdout_file_limit": {"type": "str"},
        "output_limit": {"type": "str", "default": "16m"},
        "strip_empty_ends": {"type": "bool", "default": True},
        "timeout": {"type": "float"},
        "creates": {"type": "path"},
        "removes": {"type": "path"},
        **options.SANDBOX_OPTIONS,
        **STORE_OPTIONS,
    }
    rules = {"mutually_exclusive": [("stdin", "stdin_file")], "required_by": {"stdout_file_limit": "stdout_file"}}
    run_module(DiscreetModule(arguments, [options.CUSTOM_PROFILE], supports_check_mode=True, **rules), run)


if __name__ == "__main__":
    main()
