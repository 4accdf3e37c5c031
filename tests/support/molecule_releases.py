"""Releases of Molecule as roles pin them, each with an ansible-core of its time and with testinfra."""

import subprocess
import sys

from . import artifacts, molecule_driver

ANSIBLE_FOR = {"6.0": "2.16", "24.12": "2.18", "26.11": "2.19"}


def environment(release):
    packages = [f"molecule=={release}.*", f"ansible-core=={ANSIBLE_FOR[release]}.*", "pytest-testinfra", "voluptuous"]
    name = f"molecule-{release}-{artifacts.key_of(packages)}"

    def build(path):
        folder = (artifacts.CACHE / f"{name}-venv").resolve()  # A virtual environment cannot be renamed.
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *packages], check=True)
        path.symlink_to(folder)

    return artifacts.cached(name, build).resolve()


def install(controller, release):
    molecule_driver.install(controller).env["PATH"] = f"{environment(release)}/bin:{controller.env['PATH']}"
    return controller
