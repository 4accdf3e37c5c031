"""The other ways to run tasks, set up on a throwaway node with the same Debian image."""

import hashlib
import subprocess
import sys
from pathlib import Path

from tests.support import artifacts, podman
from tests.support.controller import Controller
from tests.support.node import Node


def libraries() -> Path:
    requirements = Path(__file__).with_name("requirements.txt")

    def build(path: Path) -> None:
        install = ["install", "--quiet", "--no-deps", "--no-compile", "--target", path, "-r", requirements]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)

    return artifacts.cached(f"benchmark-peers-{hashlib.sha256(requirements.read_bytes()).hexdigest()[:8]}", build)


def collections() -> str:
    return f"{libraries()}:{libraries()}/debops/_data/ansible/collections"


def use_mitogen(controller: Controller) -> None:
    controller.env["ANSIBLE_STRATEGY_PLUGINS"] = f"{libraries()}/ansible_mitogen/plugins/strategy"
    controller.env["ANSIBLE_STRATEGY"] = "mitogen_linear"


def set_up_podman(node: Node) -> None:
    podman.set_up(node, artifacts.debian_tarball(), "debian")


def set_up_chroot(node: Node) -> str:
    root = node.new_folder()
    node.sh('tar -xf "$1" -C "$2"; mount --rbind /dev "$2/dev"', artifacts.debian_tarball(), root)
    return root
