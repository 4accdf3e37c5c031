"""The containers that a scenario has asked an engine for, kept as the sandboxes of its run."""

from __future__ import annotations

import json
from typing import Any

from ansible.module_utils.parsing.convert_bool import boolean

from ....module_utils._errors import CordonError
from .. import routes, run_files, scenarios
from ..nodes import parse_node
from ..steps import Steps, beside, run_action
from . import arguments

_STATES = ("started", "healthy", "stopped", "absent", "present", "created")


class Containers:
    """Each method returns the result of the engine's module that it is named after."""

    def __init__(self, action: Any, task_vars: dict[str, Any], engine: str) -> None:
        self._action, self._task_vars, self._engine, self._run = action, task_vars, engine, run_files.Run()
        store = action._templar.template(task_vars.get("cordon_state_dir"))
        self._store = {"state_dir": store} if store else {}

    def container(self, given: dict[str, Any]) -> dict[str, Any]:
        name, state = str(given.get("name") or ""), given.get("state") or "started"
        if not name or state not in _STATES:
            raise CordonError(f"The task needs a name, and one of these states: {', '.join(_STATES)}.")
        changed = False
        if state == "absent" or _is_set(given, "recreate"):
            changed = self._change(name, "absent")
            with self._run.containers() as known:
                known["platforms"].pop(name, None)
                self._publish(known)
        if state == "absent":
            return {"changed": changed, "container": {}}
        before = self._find(name)
        is_running = bool(before and before["status"] == "running")
        is_to_run = state in ("started", "healthy") or (state != "stopped" and is_running)
        if is_to_run and _is_set(given, "restart", "force_restart"):
            changed |= self._change(name, "stopped")
        if given.get("image") and (is_to_run or not before):
            changed |= self._start(arguments.as_platform(given))
        elif not before:
            raise CordonError(f"There is no container {name!r}.", "Give its image.")
        elif is_to_run:
            changed |= self._start(self._platform(name))
        if state == "healthy" and (self._find(name) or {}).get("healthcheck"):
            self._change(name, "healthy")
        if not is_to_run:
            changed |= self._change(name, "stopped")
        return {"changed": changed, "container": self._inspect(name)}

    def container_info(self, given: dict[str, Any]) -> dict[str, Any]:
        with self._run.containers() as known:
            names = given.get("name") or list(known["platforms"])
        found = [each for each in map(self._inspect, names.split(",") if isinstance(names, str) else names) if each]
        if self._engine == "podman":
            return {"changed": False, "containers": found}
        return {"changed": False, "exists": bool(found), "container": found[0] if found else None}

    def image(self, given: dict[str, Any]) -> dict[str, Any]:
        is_built = any(given.get(each) for each in ("path", "build", "load_path", "archive_path", "repository", "push"))
        if is_built or given.get("source") not in (None, "pull"):
            remedy = "List the instance under platforms, with a Dockerfile.j2, and remove create.yml and destroy.yml."
            raise CordonError("Under molecule-cordon, this module can only ask for an image from a registry.", remedy)
        return {"changed": False, "skipped": True, "msg": "An image is pulled when a container first needs it."}

    def network(self, given: dict[str, Any]) -> dict[str, Any]:
        """A network is made with its first member, and removed with the run."""
        if given.get("connected") or given.get("containers"):
            raise CordonError(
                "A sandbox joins its networks when it starts.", "Name the network in the container's task."
            )
        network = arguments.as_network(given)
        if "name" not in network:
            raise CordonError("The task needs a name.")
        with self._run.containers() as known:
            before = known["networks"].pop(network["name"], None)
            if given.get("state") != "absent":
                known["networks"][network["name"]] = network
            changed = before != known["networks"].get(network["name"])
        return {"changed": changed, "network": {"Name" if self._engine == "docker" else "name": network["name"]}}

    def _start(self, platform: dict[str, Any]) -> bool:
        node = {"ansible_become": bool(self._action._connection.become)}
        node.update({f"cordon_{key}": value for key, value in self._store.items()})
        platform = json.loads(json.dumps({**platform, "node": node}))
        self._run.remember({"ansible_user": None, **parse_node(node)})
        with self._run.containers() as known:
            known["platforms"][platform["name"]] = platform
            scenario, instances = self._publish(known)
        steps = Steps(beside(self._action, "molecule_instances", {"step": "create", **self._store}), self._task_vars)
        try:
            result = steps.start([each for each in instances if each.name == platform["name"]], scenario, True)
        finally:
            self._action._remove_tmp_path(self._action._connection._shell.tmpdir)
        for warning in result.get("warnings", []):
            self._action._display.warning(warning)
        return bool(result["changed"])

    def _publish(self, known: run_files.Containers) -> tuple[scenarios.Scenario, list[scenarios.Instance]]:
        platforms = [{**each, "docker_networks": [*known["networks"].values()]} for each in known["platforms"].values()]
        scenario = scenarios.Scenario(platforms, scenarios.setting("MOLECULE_SCENARIO_DIRECTORY"), True, self._engine)
        instances = scenarios.instances(scenario, run_files.prefix(self._run.record())) if platforms else []
        self._run.publish_routes(instances, self._store.get("state_dir"))
        return scenario, instances

    def _platform(self, name: str) -> dict[str, Any]:
        with self._run.containers() as known:
            return known["platforms"][name]

    def _on_sandbox(self, module: str, name: str, **options: Any) -> dict[str, Any]:
        """Nothing, for a name that the run does not have."""
        host = routes.read().get(name)
        if not host:
            return {}
        options = {"name": host["cordon_sandbox"], **options, **self._store}
        return run_action(self._action, module, options, self._task_vars)

    def _change(self, name: str, state: str) -> bool:
        return bool(self._on_sandbox("sandbox", name, state=state).get("changed"))

    def _find(self, name: str) -> dict[str, Any] | None:
        return next(iter(self._on_sandbox("sandbox_info", name).get("sandboxes", [])), None)

    def _inspect(self, name: str) -> dict[str, Any]:
        """The part of an engine's description that scenarios read."""
        sandbox = self._find(name)
        if not sandbox:
            return {}
        is_running, prefix = sandbox["status"] == "running", f"{run_files.prefix(self._run.record())}-"
        joined = {each["name"][len(prefix) :]: {"IPAddress": each["address"]} for each in sandbox["networks"]}
        return {
            "Id": sandbox["name"],
            "Name": f"/{name}" if self._engine == "docker" else name,
            "Image": sandbox["image_id"],
            "Config": {
                "Hostname": sandbox["hostname"],
                "Image": self._platform(name)["image"],
                "Labels": sandbox["labels"],
            },
            "State": {
                "Running": is_running,
                "Status": "running" if is_running else "exited",
                "ExitCode": sandbox.get("exit_code") or 0,
                "Pid": sandbox["pid"] or 0,
            },
            "NetworkSettings": {**joined.get(arguments.DEFAULT_NETWORK, {"IPAddress": ""}), "Networks": joined},
        }


def _is_set(given: dict[str, Any], *names: str) -> bool:
    return any(boolean(given.get(each), strict=False) for each in names)
