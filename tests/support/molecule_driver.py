"""The Molecule driver, installed for one controller alone, and scenarios for it."""

import shlex
import sys

from . import artifacts, docs

MOLECULE_BIN = artifacts.CHECKOUT / ".venv" / "bin"
SOURCE = artifacts.CHECKOUT / "molecule-cordon"
# The tests' own environment has all that the driver and its build need.
PIP_INSTALL = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]


def with_molecule(controller):
    """It has no inventory, as in a role's folder."""
    controller.env["PATH"] += f":{MOLECULE_BIN}"
    controller.env["ANSIBLE_INVENTORY"] = None
    return controller


def pip_install(controller):
    """The command that gives this controller a package. The only collection that it finds is then the driver's."""
    target = f"{controller.cwd}/.packages"
    path = ":".join(filter(None, [target, controller.env.get("PYTHONPATH")]))
    with_molecule(controller).env.update(PYTHONPATH=path, ANSIBLE_COLLECTIONS_PATH=None)
    return shlex.join([*PIP_INSTALL, "--target", target])


def install(controller, package=SOURCE):
    controller.run(*shlex.split(pip_install(controller)), package)
    return controller


def write_scenario(controller, platforms, folder="molecule/default", driver="docker", **settings):
    document = {"driver": {"name": driver}, "prerun": False, "platforms": platforms, **settings}
    docs.write(controller, f"{folder}/molecule.yml", document)
