from __future__ import annotations

import functools
from typing import Any

from ansible.plugins.action import ActionBase
from ansible.utils.display import Display

from ..plugin_utils import _report
from ..plugin_utils._rehearsal import outline, render, report, waiting

OPTIONS = {
    "results": {"type": "dict", "required": True},
    "format": {"type": "str", "choices": list(render.FORMATS), "default": "text"},
    "dest": {"type": "path"},
    **{name: {"type": "bool", "default": False} for name in ("private", "keep", "fail_on_change")},
    **{name: {"type": "list", "elements": "str", "default": []} for name in ("show", "hide", "ignore")},
    "run": {"type": "str"},
}
_RESULT = ("report", "run", "msg", "unreachable")


class ActionModule(ActionBase):
    _requires_connection = False

    def run(self, tmp: str | None = None, task_vars: dict[str, Any] | None = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        _, args = self.validate_argument_spec(OPTIONS)
        given, variables = args["results"], task_vars or {}
        runs = waiting.runs_of(given, args["run"], variables["groups"]["all"])
        reach = functools.partial(waiting.reach, variables=variables, play_context=self._play_context)
        strays = [reach(each, waiting.strays(each, given, variables["groups"]["all"])) for each in runs]
        results = {host: {key: each[key] for key in _RESULT if key in (each or {})} for host, each in given.items()}
        for nodes in reversed(strays):
            results.update(nodes.compare({**args, "show_private": args["private"]}))
        for run in (each for each in runs if not each.is_playing):
            reach(run, [host for host, each in results.items() if each.get("run") == run.id]).check_logins(results)
        whole = report.build(results, runs, report.Ending(report.UNKNOWN), waiting.left_out(runs, results))
        mode = 0o600 if args["private"] or args["show"] else 0o644
        _report.deliver(render.render(whole, args["format"]), args["dest"], mode)
        for run, nodes in zip(runs, strays) if not args["keep"] else ():
            for host, why in nodes.remove().items():
                Display().warning(f"The clone of {host} stays until its lifetime is over. {why}")
            if not run.nodes():
                run.remove()
        verdict = {**report.statistics(whole), "summary": outline.totals(whole)}
        failing = [host for host in results if report.fails(whole, host, args["fail_on_change"])]
        failing = list(given) if set(failing) - set(given) else failing  # A stray has no play to fail in.
        return {**result, "changed": False, "nodes": verdict["nodes"], "verdict": verdict, "failing": failing}
