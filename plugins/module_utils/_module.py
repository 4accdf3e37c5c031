"""What the modules share. The only file here that imports Ansible, and no part of the node program."""

from __future__ import annotations

import base64
import importlib.util
import os
import sys
from typing import Any, Sequence

from ansible.module_utils.basic import AnsibleModule, env_fallback

from ._store.location import state_directory
from ._tasks.module import run_module

__all__ = ["STORE_OPTIONS", "ActionsModule", "DiscreetModule", "run_from_program", "run_module"]

STORE_OPTIONS: dict[str, Any] = {"state_dir": {"type": "path", "fallback": (env_fallback, ["CORDON_STATE_DIR"])}}

# What plugin_utils/_action.py sends to the modules that keep the node program current.
_PROGRAM = ("_program_digest", "_program_archive")
_NO_LOAD_PARAMS = (
    "This ansible-core no longer uses AnsibleModule._load_params, which cordon.linux depends on."
    " Upgrade cordon.linux, or use an earlier ansible-core."
)


class ActionsModule(AnsibleModule):
    """A module to which its action plugin also sends the node program, and the values named in `from_action`.

    They are no options, so they show in no documentation, error, log or result. `from_action` holds them.
    """

    def __init__(self, argument_spec: dict[str, Any], from_action: Sequence[str] = (), **rules: Any) -> None:
        self.from_action: dict[str, Any] = dict.fromkeys((*_PROGRAM, *from_action))
        if not hasattr(AnsibleModule, "_load_params"):  # Ansible would refuse those values as unknown options.
            raise SystemExit(_NO_LOAD_PARAMS)
        super().__init__(argument_spec, **rules)

    def _load_params(self) -> None:
        super()._load_params()
        self.from_action = {name: self.params.pop(name, None) for name in self.from_action}


class DiscreetModule(ActionsModule):
    """Keeps `env`, `secrets` and `stdin` out of the node's log and the result.

    no_log would do that too, but it also blanks out whatever in a command's output happens to match a value.
    """

    def log(self, msg: str, log_args: dict[str, Any] | None = None) -> None:
        super().log("Invoked")  # Whatever Ansible would log of it may quote its arguments.

    def _shown_invocation(self) -> dict[str, Any]:
        params = getattr(self, "params", {})
        hidden = [name for name in params if name in ("env", "secrets", "stdin")]
        return {"module_args": {**params, **{name: "(hidden)" for name in hidden if params[name]}}}

    def exit_json(self, **result: Any) -> None:
        super().exit_json(**{"invocation": self._shown_invocation(), **result})

    def fail_json(self, msg: str, **result: Any) -> None:
        super().fail_json(msg, **{"invocation": self._shown_invocation(), **result})


def run_from_program(module: ActionsModule, name: str) -> None:
    """Run `manage` of the given file in _tasks. The node's copy is compiled already, which halves a task's time."""
    package = __package__
    if not importlib.util.find_spec(f"{package}._tasks.{name}"):  # Only a payload lacks it.
        sys.path.insert(0, _program(module))
        sys.dont_write_bytecode, package = module.check_mode, "cordon"
    runner, task = (importlib.import_module(f"{package}._tasks.{each}") for each in ("module", name))
    runner.run_module(module, task.manage)


def _program(module: ActionsModule) -> str:
    root = state_directory(module.params["state_dir"])
    digest, archive = (module.from_action[name] for name in _PROGRAM)
    if os.path.isdir(f"{root}/lib/{digest}") and os.stat(root).st_uid == os.geteuid():
        return f"{root}/lib/{digest}"
    if not archive:
        module.exit_json(program_needed=True)
    with open(os.path.join(module.tmpdir, "program.zip"), "wb") as stream:
        stream.write(base64.b64decode(archive))
    return stream.name
