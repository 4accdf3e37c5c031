"""What the controller asks of a node for a Molecule run."""

from __future__ import annotations

from typing import Any, TypedDict


class Container(TypedDict):
    """What a platform written for a container engine asks for, beyond the options of a sandbox."""

    add_python: bool
    build_env: dict[str, str]
    image_command: bool  # With no command of its own, it runs the image's and does not idle.
    folders: list[str]  # The sources of volumes, which an engine makes if they are missing.
    needs_docker_marker: bool  # A sandbox has /.dockerenv by itself only while its variable `container` says docker.
    architecture: str
    nofile: int
    hosts: dict[str, str]
    nameservers: list[str]
    sysctls: dict[str, str]


class Instance(TypedDict):
    name: str  # As the scenario has it.
    sandbox: dict[str, Any]  # The arguments of the sandbox module.
    container: Container | None
    own_image: str  # An image of the node that is to be used in place of the sandbox's, if there is one.


class Network(TypedDict):
    name: str
    subnet: str | None
    gateway: str | None


class Order(TypedDict):
    instances: list[Instance]
    networks: list[Network]
