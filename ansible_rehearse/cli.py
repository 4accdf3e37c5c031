"""ansible-playbook, with every task sent to a clone, and a report at the end."""

from __future__ import annotations

import importlib
import os
import sys
from typing import Any

from ansible import context
from ansible.cli.playbook import PlaybookCLI
from ansible.errors import AnsibleError, AnsibleOptionsError
from ansible.utils.display import Display

_PACKAGE = "ansible_collections.cordon.linux.plugins.plugin_utils._rehearsal"
_SWITCH = "ansible_connection=cordon.linux.rehearsal"
_ONLY_LISTING = ("listhosts", "listtasks", "listtags", "syntax")
_ERROR, _BAD_OPTIONS, _INTERRUPTED = 1, 5, 99
_EXIT_STATUSES = """\
Exit status: 0 done; 2 a node would change, with --fail-on-change; 3 the play failed; 4 something could not be compared;
6 the play would lock you out; 7 --apply refused the plan; 8 the real run differs from the plan; 99 interrupted;
1 and 5 an error in the playbook or the arguments."""


class RehearseCLI(PlaybookCLI):
    name = "ansible-rehearse"
    _rehearsal: Any = None
    _passwords: tuple[str | None, str | None] = (None, None)

    def init_parser(self) -> None:
        super().init_parser()
        self.parser.description = "Runs playbooks on a clone of each node, and reports what they would change."
        self.parser.epilog = _EXIT_STATUSES
        add = self.parser.add_argument_group("Rehearsal Options").add_argument
        add("--format", choices=["text", "markdown", "json"], default="text", help="the form of the report")
        add("--output", metavar="FILE", help="write the report to this file")
        add("--fail-on-change", action="store_true", help="exit with status 2 if a node would change")
        add("--keep", action="store_true", help="keep the clones, to look around in them")
        add("--show-private", action="store_true", help="show the diffs of files that not everyone may read")
        add("--save-plan", metavar="FILE", help="if the rehearsal passes, save what it would change")
        add(
            "--apply", metavar="FILE", help="REALLY run the playbooks, if this plan still holds, and confirm the result"
        )
        for flag, name, effect in (
            ("--varying-path", "varying", "with --apply, let the content of these files differ from the rehearsal's"),
            ("--show-diff", "show", "show the diffs of these files, even if not everyone may read them"),
            ("--hide-diff", "hide", "never show the diffs of these files"),
            ("--ignore-path", "ignore", "do not count changes to these files"),
        ):
            add(flag, dest=name, action="append", default=[], metavar="PATTERN", help=effect)

    def parse(self) -> None:
        try:
            super().parse()
        except SystemExit as leaving:  # argparse's own status for an error is the one that means "would change".
            raise SystemExit(leaving.code and _BAD_OPTIONS) from None

    def post_process_args(self, options: Any) -> Any:
        if options.check:
            raise AnsibleOptionsError("With --check the clones would not change, and so show nothing. Leave it out.")
        if options.apply is not None and (options.save_plan or options.fail_on_change or not options.apply):
            raise AnsibleOptionsError("--apply takes a plan's file, and neither --save-plan nor --fail-on-change.")
        for path in filter(None, (options.output, options.save_plan)):
            _check_writable(path, [*options.args, *filter(None, [options.apply])])
        if not options.apply:
            options.extra_vars = [*(options.extra_vars or ()), _SWITCH]
        options.report_fd = os.dup(1)
        if (
            options.format != "text"
            and not options.output
            and not any(getattr(options, each) for each in _ONLY_LISTING)
        ):
            os.dup2(2, 1)  # So that a program can read the report.
        return super().post_process_args(options)

    def ask_passwords(self) -> tuple[str | None, str | None]:
        self._passwords = super().ask_passwords()
        return self._passwords

    def _play_prereqs(self) -> Any:
        if any(context.CLIARGS[each] for each in _ONLY_LISTING):
            return super()._play_prereqs()
        is_real = context.CLIARGS["apply"]
        kind = _from_collection("applying").Apply if is_real else _from_collection("command").Rehearsal
        rehearsal = kind(dict(zip(("conn_pass", "become_pass"), self._passwords)))
        prerequisites = super()._play_prereqs()
        rehearsal.begin(*prerequisites)
        self._rehearsal = rehearsal
        return prerequisites

    def run(self) -> int:
        if not hasattr(PlaybookCLI, "_play_prereqs"):
            raise AnsibleError("This ansible-core is too new for ansible-rehearse. Upgrade it, or use an earlier one.")
        try:
            status = int(super().run())
        except KeyboardInterrupt:
            self._give_up("it was interrupted.")
            return _INTERRUPTED
        except AnsibleOptionsError:
            raise
        except Exception as error:  # Ansible's own statuses for these include 2 and 4, which mean other things here.
            Display().error(str(error))
            self._give_up(f"{' '.join(str(error).split())}")
            return _ERROR
        return self._rehearsal.finish(status) if self._rehearsal else status

    def _give_up(self, why: str) -> None:
        if self._rehearsal:
            self._rehearsal.finish(None, why)


def _check_writable(path: str, inputs: list[str]) -> None:
    """Now, and not after the play."""
    if os.path.realpath(path) in map(os.path.realpath, inputs):
        raise AnsibleOptionsError(f"That would replace the playbook or plan {path}. Name another file.")
    if os.path.isdir(path) or not os.access(os.path.dirname(os.path.abspath(path)), os.W_OK):
        raise AnsibleOptionsError(f"Cannot write {path}. Name a file in a folder that you may write to.")


def _from_collection(name: str) -> Any:
    try:
        return importlib.import_module(f"{_PACKAGE}.{name}")
    except ImportError as error:
        raise AnsibleError(
            f"Ansible finds no copy of cordon.linux 0.4.0 or later ({error}). An older one may come first:"
            " `ansible-galaxy collection list cordon.linux` shows where. Upgrade or delete that."
        ) from None


def main() -> None:
    RehearseCLI.cli_executor(["ansible-rehearse", *sys.argv[1:]])
