"""Turns the platforms of a Molecule scenario into the instances that each node is to run."""

from __future__ import annotations

import os
import re
from typing import Any, Mapping, NamedTuple

from ansible.module_utils.common.yaml import yaml_load

from ...module_utils._errors import CordonError
from ...module_utils._molecule import shapes
from .._documents import mapping, sequence, validate, vol
from .._fleet.schema import OPTIONS, SETTINGS, typed
from . import containers, keys
from .images import Image, from_source
from .nodes import Node, parse_node

DRIVER = "molecule-cordon"
_USE_DRIVER = f"To run a scenario that was written for Docker or Podman, use `molecule test -d {DRIVER}`"


class Scenario(NamedTuple):
    platforms: Any
    directory: str
    has_driver: bool  # Then the platforms are read as Molecule's docker and podman drivers read them.
    engine: str = "docker"


class Instance(NamedTuple):
    name: str
    node: Node
    sandbox: dict[str, Any]  # The arguments of the sandbox module.
    image: Image | None
    container: shapes.Container | None = None
    networks: tuple[shapes.Network, ...] = ()
    warnings: tuple[str, ...] = ()


def current_scenario() -> Scenario:
    """It comes from Molecule's own file, since a node's facts could replace any variable."""
    with open(setting("MOLECULE_FILE")) as stream:
        document = yaml_load(stream)
    engine = "podman" if document["driver"]["name"] == "podman" else "docker"
    has_driver = setting("MOLECULE_DRIVER_NAME") == DRIVER
    return Scenario(document.get("platforms"), setting("MOLECULE_SCENARIO_DIRECTORY"), has_driver, engine)


def setting(name: str) -> str:
    if name not in os.environ:
        raise CordonError("This runs only under Molecule.", "Import the playbook in create.yml or destroy.yml.")
    return os.environ[name]


def _image_name(value: Any) -> str:
    if re.search("[/:]", str(value)):
        raise vol.Invalid(f"this names an image on the node. {_USE_DRIVER}, or else write source: docker://{value}")
    return str(value)


def _needs_driver(value: Any) -> None:
    raise vol.Invalid(f"only the driver reads this key. {_USE_DRIVER}")


_WHERE = {
    vol.Required("name", msg="an instance needs a name"): typed("str"),
    vol.Optional("node", default=""): parse_node,
}
_OWN_KEYS: dict[Any, Any] = {
    **_WHERE,
    "source": lambda value: {"src": value} if isinstance(value, str) else typed("dict")(value),
    **OPTIONS,
    **SETTINGS,
}
_MOLECULES_KEYS = ("groups", "children")
_PLAIN = mapping(
    {**dict.fromkeys(keys.KEYS, _needs_driver), **_OWN_KEYS, "image": _image_name},
    ignored=lambda key: key in _MOLECULES_KEYS,
)
# Scenarios keep keys of their own in a platform, which the docker and podman drivers ignore.
_BESIDE_A_CONTAINERS = {key: check for key, check in _OWN_KEYS.items() if key not in ("healthcheck", "secrets")}
_LIKE_A_CONTAINER = mapping({**_BESIDE_A_CONTAINERS, **keys.KEYS}, ignored=lambda key: True)
_KNOWN = {*map(str, _BESIDE_A_CONTAINERS), *keys.KEYS, *_MOLECULES_KEYS}


def _checked(platform: Any, scenario: Scenario) -> list[dict[str, Any]]:
    if not scenario.platforms:
        raise CordonError("The scenario has no instances.", "List them under platforms in molecule.yml.")
    found = validate({"platforms": sequence(platform)}, {"platforms": scenario.platforms}, "molecule.yml")["platforms"]
    for each in found:
        if scenario.has_driver:  # A scenario's ansible_user is for its instances.
            each["node"] = {"ansible_user": None, **each["node"]}
        if each.pop("rootless", True) is False:
            each["node"] = {**each["node"], "ansible_become": True}
    return found


def nodes(scenario: Scenario) -> list[Node]:
    where = mapping({**_WHERE, "rootless": typed("bool")}, ignored=lambda key: True)
    return [each["node"] for each in _checked(where, scenario)]


def instances(scenario: Scenario, run: str) -> list[Instance]:
    """`run` begins the names of this run's sandboxes and networks, and tells them from those of every other."""
    platforms = _checked(_LIKE_A_CONTAINER if scenario.has_driver else _PLAIN, scenario)
    found: list[Instance] = []
    for platform, written in zip(platforms, scenario.platforms):
        try:
            instance = _instance(platform, written, platforms, scenario, run)
        except CordonError as error:
            raise CordonError(f"The instance {platform['name']!r} cannot be made. {error}") from None
        for other in (each for each in found if each.sandbox["name"] == instance.sandbox["name"]):
            raise CordonError(
                f"The instances {other.name!r} and {instance.name!r} would get the same sandbox name.", "Rename one."
            )
        found.append(instance)
    return found


def _instance(
    platform: dict[str, Any], written: Mapping[str, Any], everyone: list[dict[str, Any]], scenario: Scenario, run: str
) -> Instance:
    name, node = platform["name"], platform["node"]
    word = re.sub("[^A-Za-z0-9]+", "-", name).strip("-")[:100] or "instance"
    options = {key: platform[key] for key in (*OPTIONS, *SETTINGS) if key in platform}
    image = from_source(platform["source"], platform.get("image"), scenario.directory) if "source" in platform else None
    instance = Instance(name, node, options, image)
    if scenario.has_driver:
        place = containers.Place(scenario.directory, scenario.engine, run, everyone)
        options, image, container, networks, warnings = containers.translate(platform, written, place, image)
        warnings = [*warnings, *keys.about_unknown(written, _KNOWN)]
        instance = Instance(name, node, options, image, container, tuple(networks), tuple(warnings))
    sandbox = {
        "hostname": word[:63].rstrip("-"),
        "recreate": "on_image_change",
        **options,
        **({"image": image.name} if image else {}),
        "name": f"{run}-{word}",
        "labels": {**options.get("labels", {}), "cordon.created_by": "molecule", "cordon.set": run},
    }
    return instance._replace(sandbox=sandbox)
