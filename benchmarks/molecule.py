"""What the Molecule driver adds to `create` and `destroy`, and a whole `molecule test` beside the podman driver."""

from tests.support import artifacts, docs, outside
from tests.support.controller import Controller
from tests.support.molecule_driver import install, with_molecule, write_scenario
from tests.support.node import Node

from . import peers
from .timing import Contender, race, table

_OURS = ("-d", "molecule-cordon")
_ALLOWED = {1: 1.5, 5: 2}  # By the number of instances: how many times as long as the empty playbook.
_EMPTY = [{"hosts": "localhost", "gather_facts": False, "tasks": []}]
# Not `privileged`: under root's podman, the image's systemd would then set the sysctls of this machine.
_PLATFORM = {"image": "debian", "command": "/lib/systemd/systemd", "systemd": "always", "pre_build_image": True}
_ROLE = """
- ansible.builtin.user: {name: web, system: true}
- ansible.builtin.file: {path: /srv/web, state: directory, owner: web, mode: "0755"}
- ansible.builtin.copy: {dest: /srv/web/about.html, content: About, mode: "0644"}
- ansible.builtin.lineinfile: {path: /etc/motd, line: "{{ ansible_facts.hostname }}", create: true, mode: "0644"}
- ansible.builtin.copy:
    dest: /etc/systemd/system/web.service
    content: |
      [Service]
      User=web
      ExecStart=/usr/bin/python3 -m http.server 8000 --directory /srv/web
    mode: "0644"
- ansible.builtin.systemd_service: {name: web, state: started}
"""
_VERIFY = """
- hosts: all
  gather_facts: false
  tasks:
    - ansible.builtin.wait_for: {port: 8000, timeout: 60}
    - ansible.builtin.uri: {url: "http://127.0.0.1:8000/about.html"}
"""


def measure(node: Node, rounds: int) -> str:
    outside.connect(node)
    assert not node.module("image", name="debian", src=str(artifacts.debian_tarball()), remote_src=True)["failed"]
    return "\n\n".join([_steps(node, rounds), _whole_test(node, rounds)])


def _project(controller: Controller, instances: int, driver: str) -> Controller:
    """A role with a scenario, and the default settings of Molecule and Ansible."""
    controller.env.update(
        dict.fromkeys(("ANSIBLE_CALLBACK_PLUGINS", "ANSIBLE_LOAD_CALLBACK_PLUGINS", "ANSIBLE_PIPELINING")),
        MOLECULE_EPHEMERAL_DIRECTORY=f"{controller.cwd}/.state",
    )
    platforms = [{"name": f"instance{number}", **_PLATFORM} for number in range(instances)]
    write_scenario(controller, platforms, driver=driver, prerun=True)
    docs.write(controller, "tasks/main.yml", _ROLE)
    docs.write(controller, "molecule/default/converge.yml", [{"hosts": "all", "roles": [str(controller.cwd)]}])
    docs.write(controller, "molecule/default/verify.yml", _VERIFY)
    return controller


def _steps(node: Node, rounds: int) -> str:
    lines: dict[str, int] = {}

    def step(name: str, project: Controller, running: int, *argv: str) -> dict[str, Contender]:
        def run() -> None:
            lines[name] = len(project.run("molecule", *argv).output.splitlines())

        def check() -> None:
            assert [each["status"] for each in node.module("sandbox_info")["sandboxes"]] == ["running"] * running

        return {name: Contender(run, check)}

    empty = _project(with_molecule(node.controller("local")), 1, "default")
    contenders: dict[str, Contender] = {}
    for verb in ("create", "destroy"):
        docs.write(empty, f"molecule/default/{verb}.yml", _EMPTY)
        contenders |= step(f"`{verb}`, an empty playbook", empty, 0, verb)
    limits = {}
    for count, allowed in _ALLOWED.items():
        project = _project(install(node.controller("local")), count, "docker")
        for verb, running in (("create", count), ("destroy", 0)):
            name = f"`{verb}`, {count} instance{'s' * (count > 1)}"
            contenders |= step(name, project, running, verb, *_OURS)
            limits[name] = (f"`{verb}`, an empty playbook", allowed)
    race(contenders, 1)  # This sends the node program, and fills the caches.
    timings = race(contenders, rounds)

    def against_empty(name: str) -> str:
        if name not in limits:
            return "|"
        baseline, allowed = limits[name]
        return f"{timings[name].median / timings[baseline].median:.2f} | {allowed}"

    return "\n".join(
        [
            "| Seconds, with systemd | Median | Range | Lines printed | Times the empty playbook | Required |",
            "|---|--:|--:|--:|--:|--:|",
            *(f"| {name} | {each.cells()} | {lines[name]} | {against_empty(name)} |" for name, each in timings.items()),
        ]
    )


def _whole_test(node: Node, rounds: int) -> str:
    peers.set_up_podman(node)
    # The podman driver has no key for these. Root may be unable to raise its limits, and a bridge needs iptables.
    settings = '[containers]\nnetns = "none"\ndefault_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]\n'
    node.write("/etc/containers/containers.conf.d/molecule.conf", settings)
    ours = _project(install(node.controller("local")), 1, "podman")
    theirs = _project(with_molecule(node.controller("local")), 1, "podman")
    theirs.env.update(PYTHONPATH=str(peers.libraries()), ANSIBLE_COLLECTIONS_PATH=str(peers.libraries()))
    theirs.env["ANSIBLE_PIPELINING"] = "true"  # It is off by default, and the podman connection gains by it.
    for project, driver in ((ours, _OURS), (theirs, ())):  # This fills the caches.
        project.run("molecule", "create", *driver)
        project.run("molecule", "destroy")
    contenders = {
        "molecule-cordon": Contender(lambda: ours.run("molecule", "test", *_OURS)),
        "podman, with pipelining": Contender(lambda: theirs.run("molecule", "test")),
    }
    return table("Seconds for `molecule test`, by driver", race(contenders, rounds))
