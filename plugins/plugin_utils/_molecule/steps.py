"""The controller's share of creating and destroying a run's instances on one node."""

from __future__ import annotations

import tempfile
from typing import Any

from ansible.plugins.loader import lookup_loader
from ansible.utils.display import Display

from ...module_utils._errors import CordonError
from ...module_utils._molecule import shapes
from .._action import StoreAction, surroundings
from .._fleet import plan, profiles
from . import builds, run_files, scenarios
from .images import Image
from .nodes import Node, digest


class NodeError(Exception):
    """A module has failed. Its result is the task's, less any facts."""

    def __init__(self, result: dict[str, Any]) -> None:
        self.result = {key: value for key, value in result.items() if key not in ("ansible_facts", "invocation")}


class Steps:
    """With the images there, each step is one run of the module, however many instances the node has."""

    def __init__(self, action: StoreAction, task_vars: dict[str, Any]) -> None:
        self._action, self._task_vars, self._run = action, task_vars, run_files.Run()

    def take(self, step: str, role_has_run: bool) -> dict[str, Any]:
        try:
            return self._create(role_has_run) if step == "create" else self._destroy()
        except NodeError as error:
            return error.result

    def _destroy(self) -> dict[str, Any]:
        record = self._run.record()
        node = self._own(record["nodes"])
        result = self._on_node(_run=run_files.prefix(record))
        self._run.forget(node)
        return {"changed": result["changed"]}

    def _create(self, role_has_run: bool) -> dict[str, Any]:
        scenario = scenarios.current_scenario()
        node = self._own(scenarios.nodes(scenario))
        # A node that is recorded has to be reached for every `destroy`, which one with a mistyped name never would be.
        reached = self._action._low_level_execute_command("true")
        if reached["rc"]:
            raise CordonError(f"Cannot run a command on the node: {reached['stderr'] or reached['stdout']}")
        everyone = scenarios.instances(scenario, self._run.remember(node))
        self._run.publish(
            everyone, scenario.has_driver, self._task_vars["hostvars"]["localhost"].get("cordon_state_dir")
        )
        return self.start([each for each in everyone if each.node == node], scenario, role_has_run)

    def start(
        self, wanted: list[scenarios.Instance], scenario: scenarios.Scenario, role_has_run: bool
    ) -> dict[str, Any]:
        instances = [self._with_image_named(each, scenario) for each in wanted]
        images = {each.image.name: each.image for each in instances if each.image}
        from_packages = [{**each.source, "name": name} for name, each in images.items() if "mmdebstrap" in each.source]
        for_role = {"changed": False, "needs_role": True, "images": from_packages}
        order = self._order(instances)
        if not role_has_run and (
            self._variable("sandboxes_policies") or any(images[each["name"]].refresh for each in from_packages)
        ):
            return for_role

        fetched = {name: each for name, each in images.items() if "mmdebstrap" not in each.source}
        for image in (each for each in fetched.values() if each.refresh):
            self._deploy(image, scenario)
        result = self._on_node(_order=order, _ask_for_images=True)
        if "missing" in result:
            if not role_has_run and any(each["name"] in result["missing"] for each in from_packages):
                return for_role
            for image in (each for name, each in fetched.items() if name in result["missing"]):
                self._deploy(image, scenario)
            result = self._on_node(_order=order)
        for warning in (f"{each.name}: {text}" for each in instances for text in each.warnings):
            Display().warning(warning)
        sandboxes = {each.name: each.sandbox["name"] for each in instances}
        return {"changed": result["changed"], "needs_role": False, "sandboxes": sandboxes, **_warnings(result)}

    def _own(self, nodes: list[Node]) -> Node:
        return next(each for each in nodes if digest(each) == self._task_vars["cordon_molecule_node"])

    def _variable(self, name: str) -> Any:
        return self._action._templar.template(self._task_vars.get(name))

    def _on_node(self, **arguments: Any) -> dict[str, Any]:
        return _checked(self._action.run_on_node({**self._action._task.args, **arguments}, self._task_vars))

    def _order(self, instances: list[scenarios.Instance]) -> shapes.Order:
        declared = plan.declared([each.sandbox for each in instances], self._variable("sandboxes_defaults") or {})
        custom = self._variable("cordon_profiles") or {}
        plan.needs(declared, [], custom)
        resolved = profiles.resolve(custom)
        return {
            "instances": [
                {
                    "name": each.name,
                    "sandbox": profiles.apply(arguments, resolved),
                    "container": each.container,
                    "own_image": each.image.on_node if each.image else "",
                }
                for each, arguments in zip(instances, declared)
            ],
            "networks": list({network["name"]: network for each in instances for network in each.networks}.values()),
        }

    def _with_image_named(self, instance: scenarios.Instance, scenario: scenarios.Scenario) -> scenarios.Instance:
        if not (instance.image and instance.image.dockerfile):
            return instance
        dockerfile = instance.image.dockerfile
        name = builds.image_name(self._render(dockerfile), dockerfile, scenario.directory)
        return instance._replace(image=instance.image._replace(name=name), sandbox={**instance.sandbox, "image": name})

    def _render(self, dockerfile: builds.Dockerfile) -> str:
        lookup = lookup_loader.get("ansible.builtin.template", self._action._loader, self._action._templar)
        return str(lookup.run([dockerfile.template], {**self._task_vars, "item": dockerfile.platform})[0])

    def _deploy(self, image: Image, scenario: scenarios.Scenario) -> None:
        with tempfile.TemporaryDirectory(prefix="cordon-molecule-") as scratch:
            source = image.source
            if image.dockerfile:
                Display().display(f"Building {image.dockerfile.template}")
                text = self._render(image.dockerfile)
                source = {"src": builds.build(text, image.dockerfile, scenario.directory, image.refresh, scratch)}
            elif image.pulled:
                Display().display(f"Pulling {source['src'].partition('://')[2]}")
            self._run_image_task({**source, "name": image.name})

    def _run_image_task(self, arguments: dict[str, Any]) -> None:
        """As a task of its own, it would show a registry's password to `molecule -v`."""
        store = {key: value for key, value in self._action._task.args.items() if key == "state_dir"}
        result = run_action(self._action, "image", {**arguments, **store}, self._task_vars)
        for warning in _warnings(result).get("warnings", []):
            Display().warning(warning)


def beside(action: Any, module: str, arguments: dict[str, Any]) -> Any:
    """The action of one of the collection's modules, made to run where this one does."""
    task = action._task.copy()
    task.action, task.args, task.async_val = f"cordon.linux.{module}", arguments, 0
    return action._shared_loader_obj.action_loader.get(task.action, task, *surroundings(action))


def run_action(action: Any, module: str, arguments: dict[str, Any], task_vars: dict[str, Any]) -> dict[str, Any]:
    return _checked(beside(action, module, arguments).run(None, task_vars))


def _checked(result: dict[str, Any]) -> dict[str, Any]:
    if result.get("failed"):
        raise NodeError(result)
    return result


def _warnings(result: dict[str, Any]) -> dict[str, Any]:
    return {key: result[key] for key in ("warnings",) if key in result}
