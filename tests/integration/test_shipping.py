"""docs/shipping.md, followed on three nodes with a real registry."""

import json
import shutil

import pytest

from tests.support import artifacts, docs, image_servers
from tests.support.fleet import Fleet
from tests.support.image_servers import PASSWORD, USERNAME
from tests.support.node import USER, wait_until

SERVE = {
    1: "echo serving $(cat /srv/shop/index.html) as $(id -u); exec httpd -f -p 8080 -h /srv/shop",
    2: "echo cannot read shop.conf; exit 1",
}
# The base has no Python, which keeps it small.
INSTALL = """
mkdir -p /srv/shop; cd /srv/shop; echo version {{ version }} >index.html
printf '#!/bin/sh\\n%s\\n' {{ serve[version | int] | quote }} >serve
printf '#!/bin/sh\\nwget -qO- 127.0.0.1:8080\\n' >check; chmod 755 serve check
"""
REMOVE_CGROUP = """
for top in /sys/fs/cgroup$1 /sys/fs/cgroup/*$1; do [ ! -d $top ] || find $top -depth -type d -delete || exit; done
"""


def test_a_broken_version_stops_at_the_first_node():
    with Fleet(3) as fleet, image_servers.registry(fleet.hub, 8443) as registry:
        controller = fleet.controller(USER)
        certificates = controller.folder / f".config/containers/certs.d/{registry.address}"
        certificates.mkdir(parents=True)
        shutil.copy(fleet.hub.path(registry.certificate), certificates / "ca.crt")
        controller.env["REGISTRY_AUTH_FILE"] = f"{controller.cwd}/logins.json"
        controller.run("skopeo", "login", f"--username={USERNAME}", f"--password={PASSWORD}", registry.address)
        docs.write(controller, "roles/shop/tasks/main.yml", [{"raw": INSTALL, "vars": {"serve": SERVE}}])
        stand_ins = {
            "docker://docker.io/library/python:3-slim": artifacts.busybox_tarball(),
            "registry.example.com": registry.address,
        }
        section = ["From a role to a fleet"]

        def served():
            return [node.sh("busybox wget -qO- 127.0.0.1:8080") for node in fleet.nodes]

        docs.follow(controller, "docs/shipping.md", stand_ins, section)
        assert served() == ["version 1\n"] * 3

        broken = controller.run("ansible-playbook", "ship.yml", "-e", "version=2", check=False)
        assert broken.rc == 2
        assert [event["task"] for event in broken.events].count("Deploy the image") == 1
        assert broken["Deploy the image"]["transferred"] < 2000
        (message,) = (each for each in docs.blocks("docs/shipping.md", None, section) if each.language == "text")
        assert broken["Run it"]["msg"].split() == message.text.split()
        assert served() == ["version 1\n"] * 3

        fleet.hub.write("/root/logins.json", (controller.folder / "logins.json").read_text())
        cgroup = f"/{fleet.hub.scratch.name}-podman"
        podman = ["podman", f"--root={fleet.hub.new_folder()}", "--storage-driver=vfs", "--events-backend=none"]
        podman += ["--cgroup-manager=cgroupfs", "--runtime=runc", "run", f"--cgroup-parent={cgroup}", "--network=none"]
        podman += ["--ulimit=nofile=1024:1024", "--ulimit=nproc=4096:4096", "--rm", "--timeout=3", "--quiet"]
        podman += ["--tls-verify=false", "--authfile=/root/logins.json", f"{registry.address}/shop:1"]
        ran = fleet.hub.run(podman, check=False)
        wait_until(lambda: fleet.hub.run(["sh", "-c", REMOVE_CGROUP, "sh", cgroup], check=False).returncode == 0)
        assert ran.stdout == "serving version 1 as 1000\n", ran.stderr


@pytest.mark.parametrize("user", [USER])
def test_the_roles_and_the_inventory_take_the_new_options(store):
    config = {"cmd": "sleep 999", "healthcheck": {"test": "cat /run/secrets/key"}}
    service = {"use_entrypoint": True, "state": "healthy", "healthcheck": {"interval": 1}, "stop_timeout": 0}
    variables = {
        "sandboxes_prepare_node": False,
        "images_list": [{"name": "app", "src": str(artifacts.busybox_tarball()), "config": config}],
        "sandboxes_list": [{"name": "box", "image": "app", "secrets": {"key": "hunter2"}, **service}],
    }
    controller = store.controller()
    play = {"hosts": "nodes", "gather_facts": False, "vars": variables, "roles": ["cordon.linux.sandboxes"]}
    assert "hunter2" not in controller.playbook([play], "-vvvv", "--diff").output
    assert store.sh("box", "cat /run/secrets/key") == "hunter2"

    grouping = {"keyed_groups": [{"key": "cordon_info.health.status", "prefix": "health"}]}
    docs.write(controller, "cordon.yml", {"plugin": "cordon.linux.sandboxes", "strict": True, **grouping})
    listed = controller.run("ansible-inventory", "-i", "inventory.yml", "-i", "cordon.yml", "--list")
    assert json.loads(listed.stdout)["health_healthy"] == {"hosts": ["box.node"]}
