"""What the modules share. The only file here that imports Ansible, and no part of the node program."""

from __future__ import annotations

import base64
from typing import Any, Callable, Sequence

from ansible.module_utils.basic import AnsibleModule, env_fallback

from ._errors import CordonError, describe
from ._store import program
from ._store.store import Store

STORE_OPTIONS: dict[str, Any] = {"state_dir": {"type": "path", "fallback": (env_fallback, ["CORDON_STATE_DIR"])}}

# What plugin_utils/_action.py sends to the modules that keep the node program current.
_PROGRAM = ("_program_digest", "_program_archive")


class ActionsModule(AnsibleModule):
    """A module to which its action plugin also sends the node program, and the values named in `from_action`.

    They are no options, so they show in no documentation, error, log or result. `from_action` holds them.
    """

    def __init__(self, argument_spec: dict[str, Any], from_action: Sequence[str] = (), **rules: Any) -> None:
        self.from_action: dict[str, Any] = dict.fromkeys((*_PROGRAM, *from_action))
        super().__init__(argument_spec, **rules)

    def _load_params(self) -> None:
        super()._load_params()
        self.from_action = {name: self.params.pop(name, None) for name in self.from_action}


class DiscreetModule(ActionsModule):
    """Keeps `env` and `stdin` out of the node's log and the result.

    no_log would do that too, but it also blanks out whatever in a command's output happens to match a value.
    """

    def log(self, msg: str, log_args: dict[str, Any] | None = None) -> None:
        super().log("Invoked" if msg.startswith("Invoked with") else msg)

    def _shown_invocation(self) -> dict[str, Any]:
        params = getattr(self, "params", {})
        hidden = [name for name in params if name in ("env", "stdin")]
        return {"module_args": {**params, **{name: "(hidden)" for name in hidden if params[name]}}}

    def exit_json(self, **result: Any) -> None:
        super().exit_json(**{"invocation": self._shown_invocation(), **result})

    def fail_json(self, msg: str, **result: Any) -> None:
        super().fail_json(msg, **{"invocation": self._shown_invocation(), **result})


def run_module(module: AnsibleModule, work: Callable[[AnsibleModule], dict[str, Any]]) -> None:
    """Exit with what `work` returns, or fail with the message of what it raises."""
    try:
        result = work(module)
    except (CordonError, OSError) as error:
        module.fail_json(msg=describe(error))
    else:
        module.exit_json(**result)


def writable_store(module: AnsibleModule) -> Store:
    """Open the store, creating it and updating its node program. In check mode, only open it."""
    store = Store(module.params["state_dir"])
    digest, archive = (module.from_action[name] for name in _PROGRAM)
    if module.check_mode:
        return store
    if digest and not program.is_current(store, digest):
        if not archive:
            module.exit_json(program_needed=True)
        program.install(store, digest, base64.b64decode(archive))
    store.prepare()
    return store
