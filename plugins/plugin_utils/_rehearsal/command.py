"""What ansible-rehearse does around ansible-playbook's own work."""

from __future__ import annotations

import json
import os
import secrets
import signal
import sys
from typing import Any, Callable, Mapping

from ansible import constants, context
from ansible.errors import AnsibleError
from ansible.module_utils.parsing.convert_bool import boolean
from ansible.plugins import loader as plugins
from ansible.utils.display import Display

from ...module_utils._store import files
from .. import _internals
from .._report import plain
from . import ending, inputs, outline, plan, render, report, switchboard, vault
from .nodes import Nodes
from .run import Run

DONE, WOULD_CHANGE, PLAY_FAILED, NOT_COMPARED, LOCKOUT = 0, 2, 3, 4, 6
_OURS = "cordon.linux.rehearsal"  # The name of the connection, and of the callback.


class Rehearsal:
    def __init__(self, passwords: Mapping[str, str | None]) -> None:
        """Make it before Ansible loads the inventory, which may have vaulted values."""
        self._run, self._passwords = Run.for_command(), passwords
        self._variables: Mapping[str, Any] = {}
        self._switchboard = 0
        vault.listen(self._run)
        if context.CLIARGS["save_plan"]:
            inputs.listen(self._run)
        enable_callback()
        # The command's own extra variable outranks every other, but not a loop's variable of that name.
        choose_connections(lambda _: _OURS)

    def begin(self, loader: Any, inventory: Any, variable_manager: Any) -> None:
        self._ansible = loader, inventory
        self._variables = variable_manager.extra_vars
        self._run.begin(vault.is_in_use(loader))
        self._switchboard = switchboard.start(self._run, self._passwords)

    def finish(self, status: int | None, interruption: str = "") -> int:
        """Report, remove the clones, and return the exit status. `status` is the play's, if it came to an end."""
        nodes = Nodes(self._run, self._run.nodes(), self._passwords, os.getpid())
        wanted = {name: context.CLIARGS[name] for name in ("show", "hide", "ignore")}
        wanted["show_private"] = self._is_set("show_private", "cordon_report_private")
        shows_private = any(
            [wanted["show_private"], wanted["show"], *(each["view"]["show"] for each in self._run.nodes().values())]
        )
        nonce = secrets.token_hex(16) if context.CLIARGS["save_plan"] else ""
        try:
            results = nodes.compare(wanted, nonce)
            if status is not None:
                nodes.check_logins(results)
            whole = report.build(results, [self._run], ending.of(self._run, status, interruption))
            give_to_runner({**report.statistics(whole), "summary": outline.totals(whole)})
            deliver(render.render(whole, context.CLIARGS["format"]), outline.opening(whole), shows_private)
            if nonce and self._exit_status(whole) in (DONE, WOULD_CHANGE):
                self._save_plan(nonce, whole, results, shows_private)
            elif nonce:
                Display().warning("No plan was saved, because the rehearsal did not pass.")
        finally:
            self._clean_up()
        return self._exit_status(whole)

    def _clean_up(self) -> None:
        """The switchboard may have made more clones while the report was being written."""
        if self._switchboard:
            os.kill(self._switchboard, signal.SIGKILL)
            os.waitpid(self._switchboard, 0)
        if not self._is_set("keep", "cordon_keep"):
            for host, why in Nodes(self._run, self._run.nodes(), self._passwords, os.getpid()).remove().items():
                Display().warning(f"If {host} has a clone, it stays until its lifetime is over. {why}")

    def _is_set(self, option: str, variable: str) -> bool:
        """The report playbook's variables count too, if they are extra variables."""
        return bool(context.CLIARGS[option] or boolean(self._variables.get(variable, False), strict=False))

    def _save_plan(self, nonce: str, whole: Mapping[str, Any], results: Mapping[str, Any], shows_private: bool) -> None:
        """A plan travels, so its report has no diff of a private file, whatever this one was to show."""
        if not results:
            raise AnsibleError("No plan was saved, because no task ran on any node.")
        public = json.loads(
            json.dumps(whole),
            object_hook=lambda each: {**each, "diff": ""} if shows_private and each.get("path") else each,
        )
        plan.save(plan.make(self._run, nonce, public, results, *self._ansible), context.CLIARGS["save_plan"])

    def _exit_status(self, whole: Mapping[str, Any]) -> int:
        if "lockout" in whole:
            return LOCKOUT
        if whole["outcome"] != report.PASSED:
            return PLAY_FAILED
        if not whole["complete"]:
            return NOT_COMPARED
        return WOULD_CHANGE if whole["changed"] and self._is_set("fail_on_change", "cordon_fail_on_change") else DONE


def enable_callback() -> None:
    constants.CALLBACKS_ENABLED = [*(constants.CALLBACKS_ENABLED or ()), _OURS]


def deliver(text: str, opening: list[str], is_private: bool = False) -> None:
    """To standard output, or to the file of --output, and then only its opening there."""
    dest = context.CLIARGS["output"]
    if dest:
        try:
            files.write_atomically(
                os.path.abspath(dest), text.encode(errors="backslashreplace"), 0o600 if is_private else 0o644
            )
        except OSError as error:
            raise AnsibleError(f"Cannot write the report to {dest}: {error.strerror}.") from None
        text = "".join(f"{plain(each)}\n" for each in (*opening, f"The report is in {dest}."))
    sys.stdout.flush()
    with open(context.CLIARGS["report_fd"], "w", errors="backslashreplace", closefd=False) as stream:
        stream.write(text)


def choose_connections(choose: Callable[[str], str]) -> None:
    """From now on, have the last word on the connection that each task gets."""
    _internals.require_names(plugins.connection_loader, "PluginLoader", ("get_with_context",))
    load = plugins.connection_loader.get_with_context

    def chosen(name: str, *args: Any, **kwargs: Any) -> Any:
        return load(choose(name) if "task_uuid" in kwargs else name, *args, **kwargs)

    plugins.connection_loader.get_with_context = chosen


def give_to_runner(verdict: dict[str, Any]) -> None:
    """ansible-runner takes what set_stats collected from a recap. The play's own came before the verdict."""
    if "AWX_ISOLATED_DATA_DIR" not in os.environ:
        return
    for stats in ending.recaps[-1:]:
        stats.set_custom_stats("cordon_rehearsal", verdict)
        callback = plugins.callback_loader.get(constants.DEFAULT_STDOUT_CALLBACK)
        callback.set_options()
        callback.v2_playbook_on_stats(stats)
