"""An ordinary user runs Molecule in the guest, where systemd gives an instance the cgroup that it needs to boot."""

import subprocess
import sys
from contextlib import closing
from importlib.metadata import version

import yaml

from tests.support import artifacts, docs
from tests.support.molecule_driver import PIP_INSTALL, SOURCE
from tests.support.node import USER
from tests.support.stores import Store

from . import systems

# The image has no Python, and each step of Molecule takes the guest a minute.
SCENARIO = {
    "driver": {"name": "docker"},
    "prerun": False,
    "scenario": {"test_sequence": ["create", "converge", "destroy"]},
}
CONVERGE = """
- hosts: all
  gather_facts: false
  tasks:
    - ansible.builtin.raw: >-
        systemctl is-system-running --wait;
        systemd-run --quiet --unit=own --service-type=oneshot cp /proc/self/cgroup /own; grep ^0: /own;
        echo 7 >/proc/sys/vm/swappiness; cat /proc/sys/vm/swappiness /proc/sys/kernel/hostname;
        echo {{ ansible_connection }}
      register: seen
    - ansible.builtin.debug: {msg: "Seen: {{ seen.stdout.split() | join(' ') }}"}
"""


def molecule_for(python):
    """A folder with the tests' own Molecule and Ansible, as pip installs them for another version of Python."""
    wanted = [f"{name}=={version(name)}" for name in ("ansible-core", "molecule", "voluptuous")]
    options = ["--quiet", "--no-compile", "--only-binary=:all:", f"--python-version={python}", *wanted]
    install = [sys.executable, "-m", "pip", "install", *options, "--target"]
    return artifacts.cached(
        f"molecule-{artifacts.key_of(options)}", lambda path: subprocess.run([*install, path], check=True)
    )


def install(guest, folder, scratch):
    """The guest has no network, so pip runs here. Its scripts name the tests' Python, and get the guest's instead."""
    python = guest.sh("python3 -c 'import sys; print(*sys.version_info[:2], sep=\".\")'").strip()
    subprocess.run([*PIP_INSTALL, "--no-compile", "--target", scratch, SOURCE], check=True)
    unpack = """mkdir -p "$1"; tar -xC "$1"; sed -i '1s|^#!.*|#!/usr/bin/python3|' "$1"/bin/*"""
    archive = subprocess.check_output(["tar", "-c", "-C", molecule_for(python), ".", "-C", scratch, "."])
    guest.sh(unpack, folder, user=USER, input=archive, text=False)
    return {"PATH": f"{folder}/bin:/usr/local/bin:/usr/bin:/bin", "PYTHONPATH": folder, "LC_ALL": "C.UTF-8"}


def test_an_ordinary_user_runs_a_scenario_that_was_written_for_docker(guest, tmp_path):
    project = guest.new_folder(USER)
    env = install(guest, f"{project}/.packages", tmp_path)
    with closing(Store(guest, USER)) as store:
        image = {"geerlingguy/docker-debian12-ansible:latest": systems.deploy(store)}
        platforms = yaml.safe_load(docs.blocks("docs/molecule.md", image, sections=["A run"])[0].text)["platforms"]
        files = {"molecule.yml": yaml.safe_dump({**SCENARIO, "platforms": platforms}), "converge.yml": CONVERGE}
        for name, text in files.items():
            guest.run(["install", "-Dm644", "/dev/stdin", f"{project}/molecule/default/{name}"], USER, input=text)
        swappiness = guest.sh("cat /proc/sys/vm/swappiness")

        argv = ["env", f"--chdir={project}", "molecule", "test", "-d", "molecule-cordon"]
        test = guest.run(argv, USER, {**env, "CORDON_STATE_DIR": store.state_dir}, timeout=1800)

        assert "Seen: running 0::/system.slice/own.service 7 instance docker" in test.stdout
        assert guest.sh("cat /proc/sys/vm/swappiness") == swappiness
        assert not [each for each in store.do("sandbox_info")["sandboxes"] if each["name"].startswith("molecule-")]
