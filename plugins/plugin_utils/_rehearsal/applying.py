"""What ansible-rehearse --apply does around an ordinary run: it checks the plan first, and each node afterwards."""

from __future__ import annotations

import time
from typing import Any, Mapping

from ansible import context
from ansible.errors import AnsibleError
from ansible.utils.display import Display
from ansible.vars.hostvars import HostVars

from ...module_utils._errors import CordonError
from . import command, confirming, ending, fleet, inputs, plan, reach, render, report, vault
from .logins import Way
from .nodes import at_once
from .run import Run

REFUSED, DIFFERS = 7, 8
_WATCHED_WHOLE = ("packages", "accounts")
_AT_A_TIME = 10_000
_SETTLE_SECONDS = 2
_DONE, _UNTOUCHED, _DIFFERENT, _UNREAD = (
    "as rehearsed",
    "as it was before",
    "differs from the plan",
    "could not be read",
)
_NOT_LOOKED_AT = (
    "Not looked at: files, services and settings that the plan does not change; what packages' scripts and services"
    " write; rows in databases; passwords; and what lookups and the controller's tasks read or did."
)


class Apply:
    def __init__(self, passwords: Mapping[str, str | None]) -> None:
        self._run, self._passwords = Run.for_command(), passwords
        try:
            self._plan = plan.load(context.CLIARGS["apply"])
        except CordonError as error:
            raise self._stop(REFUSED, f"Refused: {error}", {}) from None
        self._nodes: dict[str, Any] = self._plan["nodes"]
        self._before: dict[str, Any] = {}
        self._batch_began, self._is_checked = 0, False
        vault.listen(self._run)
        command.enable_callback()
        command.choose_connections(self._only_if_checked)
        ending.watchers.append(self)
        Display().display(f"This is a real run. It applies {context.CLIARGS['apply']} to {', '.join(self._nodes)}.")

    def begin(self, loader: Any, inventory: Any, variable_manager: Any) -> None:
        self._ansible = loader, inventory, variable_manager
        self._run.begin(vault.is_in_use(loader))

    def on_playbook(self, playbook: Any) -> None:
        """No task has run yet. The plays' own variables may say how to log in."""
        if self._is_checked:
            return
        loader, inventory, _ = self._ansible
        if (hosts := sorted(fleet.in_playbooks(loader, inventory))) != self._plan["hosts"]:
            others = (
                f"The plan is for {', '.join(self._plan['hosts'])}, and this run for {', '.join(hosts) or 'no host'}."
            )
            raise self._stop(REFUSED, f"Refused, and nothing has changed. {others} Give the same --limit.", {})
        try:
            self._ways = {host: self._way_to(host, playbook.get_plays()) for host in self._nodes}
        except AnsibleError as error:
            raise self._stop(REFUSED, f"Refused, and nothing has changed. {error}", {}) from None
        self._before = at_once(self._read, list(self._nodes))
        if problems := {name: found for name, found in self._staleness(inventory).items() if found}:
            raise self._stop(REFUSED, "Refused: the plan is stale, and nothing has changed. Rehearse again.", problems)
        self._is_checked = True

    def _only_if_checked(self, connection: str) -> str:
        """Ansible plays on without a callback that it cannot load."""
        if not self._is_checked:
            raise AnsibleError("The plan has not been checked, so no task may run. See the warnings above.")
        return connection

    def _way_to(self, host: str, plays: list[Any]) -> Way:
        """As the first play that has the host would reach it."""
        loader, inventory, variable_manager = self._ansible
        readable = (each for each in plays if "{{" not in str(each.hosts))
        play = next(
            (each for each in readable if inventory.hosts.get(host) in inventory.get_hosts(each.hosts)), plays[0]
        )
        hostvars, address = HostVars(inventory, variable_manager, loader), self._nodes[host]["address"]
        return reach.outside_a_task(
            host, play, self._passwords, hostvars, None if host in inventory.hosts else address
        ).way(0)

    def _staleness(self, inventory: Any) -> dict[str, list[str]]:
        problems = {}
        for host, node in self._nodes.items():
            now = self._before[host]
            if "problem" in now or plan.fingerprint(now["key"]) != node["key"]:
                problems[host] = [
                    now.get("problem") or "It is not the machine that was rehearsed, or its store is new."
                ]
                continue
            found = list(filter(None, map(confirming.stale, node["things"], now["states"])))
            is_done = found and not self._astray(host, now, None, is_after_run=False)
            problems[host] = ["It is already as the plan would leave it."] if is_done else found
        first = min(self._nodes)  # Its key also made the digests of the play's inputs.
        if plan.fingerprint(key := self._before[first].get("key", "")) == self._nodes[first]["key"]:
            then = self._plan["inputs"]
            now = inputs.digests(self._plan["files"], self._nodes, inventory, bytes.fromhex(key))
            changed = [name for name in sorted({*then, *now}) if then.get(name) != now.get(name)]
            words = {(True, True): "differs", (True, False): "is missing", (False, True): "is new"}
            problems["the play"] = [f"{name} {words[name in then, name in now]}" for name in changed]
        return problems

    def on_batch(self, play: Any) -> None:
        """A batch is about to begin. With `serial`, the one before must have turned out as rehearsed."""
        said = list(self._run.events("said"))
        batch, self._batch_began = said[self._batch_began :], len(said)
        if batch and ending.plays[batch[-1]["play"]].serial:
            hosts = sorted({each["host"] for each in batch} & set(self._nodes))
            found = at_once(lambda host: self._compare(host, batch[-1]["play"]), hosts)
            if any(each["state"] != _DONE for each in found.values()):
                raise SystemExit(
                    self.finish(None, "a batch did not turn out as rehearsed, so no further one began.", DIFFERS)
                )

    def finish(self, status: int | None, interruption: str = "", exit_status: int = command.PLAY_FAILED) -> int:
        if not self._is_checked:
            return REFUSED
        ended = ending.of(self._run, status, interruption)
        found = at_once(lambda host: self._compare(host, None), list(self._nodes))
        if ended.outcome != report.PASSED:
            rest = ",".join(host for host, each in found.items() if each["state"] != _DONE)
            advice = [f"To go on, rehearse again with --limit {rest} --save-plan, and apply that plan."] if rest else []
            return self._deliver(exit_status, [*ended.problems, *advice], found)
        states = {each["state"] for each in found.values()}
        if states == {_DONE}:
            return self._deliver(command.DONE, ["Applied: every node is as rehearsed.", _NOT_LOOKED_AT], found)
        verdict = command.NOT_COMPARED if states <= {_DONE, _UNREAD} else DIFFERS
        return self._deliver(verdict, ["Applied, but the result is not what was rehearsed.", _NOT_LOOKED_AT], found)

    def _compare(self, host: str, play: int | None) -> dict[str, Any]:
        """With a play's number, only what no later play changes again."""
        deadline, things = time.monotonic() + _SETTLE_SECONDS, self._nodes[host]["things"]
        while "problem" not in (now := self._read(host)):
            astray = self._astray(host, now, play)
            if astray and all("(ports)" in each for each in astray) and time.monotonic() < deadline:
                continue  # A service that was just started may not listen yet.
            varied = [each["key"] for each, state in zip(things, now["states"]) if confirming.varies(each, state)]
            notes = [f"{each} differs only in times or generated keys" for each in varied]
            if left_out := self._nodes[host]["left_out"]:
                notes.append(f"{left_out} changes were not compared, since their names are generated or secret")
            is_untouched = (
                astray and now["states"] == self._before[host]["states"] and now["whole"] == self._before[host]["whole"]
            )
            if is_untouched and not any(each["host"] == host for each in self._run.events("said")):
                return {"state": _UNTOUCHED, "differences": [], "notes": []}
            return {"state": _DIFFERENT if astray else _DONE, "differences": astray, "notes": notes}
        return {"state": _UNREAD, "differences": [now["problem"]], "notes": []}

    def _astray(self, host: str, now: Mapping[str, Any], play: int | None, is_after_run: bool = True) -> list[str]:
        node, before = self._nodes[host], self._before[host]
        found = [
            confirming.astray(thing, state, earlier if is_after_run else {}, list(context.CLIARGS["varying"]))
            for thing, state, earlier in zip(node["things"], now["states"], before["states"])
            if play is None or (thing["play"] is not None and thing["play"] <= play)
        ]
        found += confirming.unplanned(node["things"], before["whole"], now["whole"]) if play is None else ()
        loud = (each for each in self._run.events("said") if each["host"] == host and each["said"]["changed"])
        surprises = [each["name"] for each in loud if each["place"] in node["quiet_tasks"] and not each["may_vary"]]
        found += [
            f"the task {name!r} changed something, and did not in the rehearsal" for name in dict.fromkeys(surprises)
        ]
        return list(filter(None, found))

    def _read(self, host: str) -> dict[str, Any]:
        wanted = [[each["facet"], each["key"]] for each in self._nodes[host]["things"]]
        now: dict[str, Any] = {}
        states: list[Any] = []
        try:
            for at in range(0, len(wanted) or 1, _AT_A_TIME):
                things, whole = wanted[at : at + _AT_A_TIME], list(_WATCHED_WHOLE) if not at else []
                answer = self._ways[host].ask(
                    {"do": "inspect", "nonce": self._plan["nonce"], "things": things, "whole": whole}
                )
                now, states = now or answer, [*states, *map(dict, answer["states"])]
            if len(states) != len(wanted):
                raise ValueError
            return {
                "key": bytes.fromhex(now["key"]).hex(),
                "whole": {each: dict(now["whole"][each]) for each in _WATCHED_WHOLE},
                "states": states,
            }
        except AnsibleError as error:
            return {"problem": error.message}
        except (ValueError, TypeError, LookupError):
            return {"problem": "The node's answer cannot be read."}

    def _stop(self, status: int, why: str, problems: Mapping[str, list[str]]) -> SystemExit:
        found = {name: {"state": "", "differences": each, "notes": []} for name, each in problems.items()}
        return SystemExit(self._deliver(status, [why], found))

    def _deliver(self, status: int, sentences: list[str], nodes: Mapping[str, Any]) -> int:
        whole = report.masked({"status": status, "verdict": sentences, "nodes": nodes}, vault.Masks([self._run]))
        command.give_to_runner(whole)
        command.deliver(render.render_confirmation(whole, context.CLIARGS["format"]), whole["verdict"])
        return status
