"""Scenarios in the style of those written for Docker and Podman, under the driver molecule-cordon."""

import json
import sys

import pytest
import yaml

from tests.support import artifacts, docs, image_servers, outside
from tests.support.molecule_driver import SOURCE, install, pip_install, write_scenario
from tests.support.node import USER, Node, require_root
from tests.support.terminals import typed_into

GUIDE = "docs/molecule.md"
DRIVER = ("-d", "molecule-cordon")
GUIDES_IMAGE = "geerlingguy/docker-debian12-ansible:latest"

ROLE = """
- name: Load a kernel module, which no container can
  ansible.builtin.command: modprobe dummy
  when: ansible_facts.virtualization_type != 'docker' or ansible_connection not in ['docker', 'community.docker.docker']

- name: Find the slow boot finished
  ansible.builtin.shell: systemctl is-system-running && systemctl cat systemd-user-sessions | grep sleep
  changed_when: false

- name: Tune the kernel
  ansible.builtin.shell: grep -x 7 /proc/sys/vm/swappiness || sysctl -w vm.swappiness=7
  register: tuned
  changed_when: tuned.stdout != '7'

- name: Install the unit
  ansible.builtin.copy:
    dest: /etc/systemd/system/files.service
    content: |
      [Service]
      ExecStart=/usr/bin/python3 -m http.server 8000 --directory /etc
    mode: "0644"

- name: Start the service
  ansible.builtin.systemd_service: {name: files, state: started}
"""
CLIENT = f"""
name: the_client
image: debian
groups: [clients]
pre_build_image: true
environment: {{container: docker}}
tmpfs: [/run, "/cache:rw,relatime,size=1m"]
volumes: ["./files:/given:ro,z", "./missing:/empty:ro", /var/lib/containerd]
etc_hosts: "{{'far.example': '{outside.OUTSIDE}'}}"
ulimits: ["nofile:2000:3000"]
links: ["instance:www"]
networks: [{{name: backend}}]
role_of_my_own: client
"""
VERIFY = f"""
- hosts: instance
  gather_facts: false
  tasks:
    - ansible.builtin.wait_for: {{port: 8000, timeout: 60}}
    - name: The server
      ansible.builtin.shell: cat /proc/sys/net/core/somaxconn /proc/1/comm; head -1 /proc/self/uid_map
    - name: The published port
      ansible.builtin.command: curl -sS http://127.0.0.1:8800/hostname
      delegate_to: localhost

- hosts: clients
  tasks:
    - name: Pages
      ansible.builtin.uri: {{url: "http://{{{{ item }}}}", return_content: true}}
      loop: [instance:8000/hostname, www:8000/hostname, 10.11.0.1:8000/hostname, {outside.NAME}, far.example]
    - name: The client
      ansible.builtin.shell: >-
        id -un; hostname; cat /given/note; ulimit -Hn; stat -fc %T /cache; echo {{{{ ansible_host }}}};
        touch /given/new || echo read-only
"""
# It stands for a package manager, so that the image stays small. Each install leaves another mark.
APK = """#!/bin/sh
test -z "$BROKEN" || { echo "no route to the mirror" >&2; exit 1; }
echo "$(cat /proc/sys/kernel/random/uuid) $*" >>/installed
"""


@pytest.fixture(scope="module")
def machine():
    require_root()
    with Node() as node:
        outside.connect(node)
        yield node


def sandboxes(node, user="root"):
    return [each["name"] for each in node.module("sandbox_info", user)["sandboxes"]]


def inside(node, instance, script):
    (name,) = [each for each in sandboxes(node) if each.endswith(f"-{instance}")]
    return node.run(["/var/lib/cordon/bin/cordon", "exec", name, "--", "sh", "-c", script]).stdout


def test_a_role_with_two_instances_passes_with_the_two_commands_of_the_guide(machine):
    assert not machine.module("image", name="debian", src=str(artifacts.debian_tarball()), remote_src=True)["failed"]
    swappiness = machine.sh("cat /proc/sys/vm/swappiness")
    project = machine.controller("local")
    printed = docs.blocks(GUIDE, {GUIDES_IMAGE: "debian"}, sections=["A run"])[0]
    server = {
        **yaml.safe_load(printed.text)["platforms"][0],
        "sysctls": {"net.core.somaxconn": 777},
        "published_ports": ["8800:8000"],
        "docker_networks": [{"name": "backend", "ipam_config": [{"subnet": "10.11.0.0/16", "gateway": "10.11.0.254"}]}],
        "networks": [{"name": "backend", "ipv4_address": "10.11.0.1"}],
    }
    server["volumes"].append("./slow:/etc/systemd/system/systemd-user-sessions.service.d:ro")
    docs.write(project, "molecule/default/slow/slow.conf", "[Service]\nExecStartPre=/bin/sleep 6\n")
    provisioner = {"inventory": {"group_vars": {"clients": {"ansible_user": "www-data"}}}}
    write_scenario(project, [server, yaml.safe_load(CLIENT)], provisioner=provisioner)
    docs.write(project, "tasks/main.yml", ROLE)
    docs.write(project, "molecule/default/converge.yml", [{"hosts": "instance", "roles": [str(project.cwd)]}])
    docs.write(project, "molecule/default/verify.yml", VERIFY)
    docs.write(project, "molecule/default/files/note", "given\n")
    docs.write(project, "molecule/default/group_vars/clients.yml", {"ansible_remote_tmp": "/tmp/remote"})

    offline = {"pip install ./molecule-cordon": f"{pip_install(project)} {SOURCE}"}
    test = docs.follow(project, GUIDE, offline, sections=["Testing roles with Molecule"])[-1]

    assert [each["result"]["changed"] for each in test.events if each["task"] == "Start the service"] == [True, False]
    somaxconn, init, id_map = test["The server"]["stdout_lines"]
    assert (somaxconn, init) == ("777", "systemd")
    assert id_map.split()[2] == "65536", "privileged leaves it in a user namespace"
    assert test["The published port"]["stdout"] == "instance"
    assert [each["content"].strip() for each in test["Pages"]["results"]] == [*["instance"] * 3, *["outside"] * 2]
    expected = ["www-data", "the_client", "given", "3000", "tmpfs", "the_client", "read-only"]
    assert test["The client"]["stdout_lines"] == expected
    assert "the_client: The driver does not know the key 'role_of_my_own'" in test.output
    assert machine.sh("cat /proc/sys/vm/swappiness") == swappiness
    assert sandboxes(machine) == []
    assert machine.sh("ls /var/lib/cordon/networks; ls ~/.local/state/molecule-cordon") == ""


def test_a_boot_gives_way_to_other_work_until_a_task_waits_for_it(machine):
    assert not machine.module("image", name="debian", src=str(artifacts.debian_tarball()), remote_src=True)["failed"]
    project = install(machine.controller("local"))
    endless = "./endless:/etc/systemd/system/systemd-user-sessions.service.d:ro"
    docs.write(project, "molecule/default/endless/endless.conf", "[Service]\nExecStartPre=/bin/sleep 200\n")
    platform = {"name": "slow", "image": "debian", "privileged": True, "pre_build_image": True, "volumes": [endless]}
    write_scenario(project, [platform])
    project.run("molecule", "create", *DRIVER)
    (name,) = sandboxes(machine)
    groups = json.loads(machine.sh(f"cat /var/lib/cordon/sandboxes/{name}/cgroups.json"))
    weight, usual = (
        (f"{groups['cpu']}/cpu.shares", 1024) if "cpu" in groups else (f"{groups['unified']}/cpu.weight", 100)
    )

    assert int(machine.sh(f"cat {weight}")) == usual // 10
    machine.sh(f"! timeout --signal=KILL 1 /var/lib/cordon/bin/cordon exec {name} -- true")
    assert int(machine.sh(f"cat {weight}")) == usual
    project.run("molecule", "destroy")


def push_small_image(registry, name):
    registry.node.write(f"{registry.folder}/root/bin/apk", APK, mode=0o755)
    script = """
        cd "$1"; tar -xf "$2" -C root; tar -cf root.tar -C root .
        podman import --change 'CMD ["/bin/sh"]' root.tar small; podman push small oci:layout; podman rmi small
    """
    registry.node.sh(script, registry.folder, artifacts.busybox_tarball())
    image_servers.push(registry, f"{registry.folder}/layout", name)


def test_images_are_pulled_and_built_once_and_reset_destroys_only_what_molecule_has_forgotten(machine):
    built = machine.new_folder()
    machine.run([sys.executable, "-m", "build", "--no-isolation", "--outdir", built, SOURCE])  # From a source archive.
    project = install(machine.controller("local"), machine.sh('ls "$1"/*.whl', built).strip())
    storage = f'[storage]\ndriver = "vfs"\ngraphroot = "{machine.new_folder()}"\nrunroot = "/run/containers"\n'
    machine.write("/etc/containers/storage.conf", storage)
    machine.write("/etc/containers/containers.conf", '[engine]\nruntime = "runc"\nevents_logger = "none"\n')
    with image_servers.registry(machine, 5443) as registry:
        push_small_image(registry, "small:1")
        login = {"username": image_servers.USERNAME, "password": image_servers.PASSWORD}
        bare = {"name": "bare", "image": "small:1", "registry": {"url": registry.address, "credentials": login}}
        platforms = [
            {**bare, "override_command": False, "tty": True},
            {**bare, "name": "built", "dockerfile": "Own.j2", "tls_verify": False, "buildargs": {"WORD": "argued"}},
        ]
        dockerfile = "FROM {{ item.registry.url }}/{{ item.image }}\nARG WORD\nENV SAID=$WORD\nCOPY note /\n"
        docs.write(project, "molecule/default/Own.j2", dockerfile)
        docs.write(project, "molecule/default/note", "copied\n")

        write_scenario(project, [{**bare, "env": {"BROKEN": "yes"}}], driver="podman")
        failed = project.run("molecule", "-v", "create", *DRIVER, check=False)
        assert "has no Python, and installing it failed: no route to the mirror" in failed["Start the instances"]["msg"]
        assert "Pulling" in failed.output
        assert "pass: " not in failed.output
        assert sandboxes(machine) == []

        write_scenario(project, platforms, driver="podman")
        project.run("molecule", "create", *DRIVER)
    installed = inside(machine, "bare", "cat /installed")
    assert installed.split()[1:4] == ["add", "--no-cache", "python3"]
    assert inside(machine, "built", "echo $SAID $container; cat /note") == "argued podman\ncopied\n"
    listed = project.run("molecule", "list", "-f", "plain").stdout
    assert listed.split()[:5] == ["bare", "molecule-cordon", "ansible", "default", "true"]
    assert "in built" in typed_into(
        project.command(["molecule", "login", "-h", "built"]), b"echo in $(hostname); exit\n"
    )

    # With the registry gone, a second run has only what the first has stored.
    first, elsewhere = sandboxes(machine), {"MOLECULE_EPHEMERAL_DIRECTORY": f"{project.cwd}/second"}
    second = project.run("molecule", "create", *DRIVER, env=elsewhere)["Start the instances"]["sandboxes"]
    project.run("molecule", "reset")
    assert sandboxes(machine) == sorted(second.values()) != first
    assert inside(machine, "bare", "cat /installed") == installed
    project.run("molecule", "destroy", env=elsewhere)
    assert sandboxes(machine) == []


def test_commands_without_the_flag_need_no_engines_driver_and_never_hide_one(machine):
    project = install(machine.controller("local"))
    for name in ("default", "other"):
        write_scenario(project, [{"name": name, "image": "host"}], f"molecule/{name}")
    assert project.run("molecule", "list", "-f", "plain").stdout.split()[:2] == ["default", "docker"]
    refused = project.run("molecule", "create", check=False)
    assert refused.rc
    assert "add -d molecule-cordon" in " ".join(refused.output.split())

    project.run("molecule", "create", "-s", "other", *DRIVER)
    assert len(sandboxes(machine)) == 1
    project.run("molecule", "reset", "-s", "other")
    assert sandboxes(machine) == []

    real = "from molecule.driver.delegated import Delegated\nclass Docker(Delegated):\n    name = 'docker'\n"
    docs.write(project, ".packages/engine.py", real)
    docs.write(project, ".packages/engine-1.dist-info/METADATA", "Name: engine\nVersion: 1\n")
    docs.write(project, ".packages/engine-1.dist-info/entry_points.txt", "[molecule.driver]\ndocker = engine:Docker\n")
    script = "from molecule.api import drivers; print(*(type(drivers()[n]).__module__ for n in ('docker', 'podman')))"
    assert project.run(sys.executable, "-c", script).stdout.split() == ["engine", "molecule_cordon.stand_ins"]


def test_workers_share_instances_on_a_remote_node_with_the_driver_from_a_git_url(machine, tmp_path):
    project = machine.controller()
    tracked = "galaxy.yml LICENSE README.md meta molecule-cordon playbooks plugins roles"
    commit = "git init -q; git add .; git -c user.name=test -c user.email=test@example.org commit -qm Copy"
    project.run("sh", "-ec", f'tar -cC "$0" {tracked} | tar -xC "$1"; cd "$1"; {commit}', artifacts.CHECKOUT, tmp_path)
    install(project, f"git+file://{tmp_path}#subdirectory=molecule-cordon")
    project.env.update(TEST_NODE=machine.address, TEST_USER=USER, TEST_KEY=machine.key)

    platforms = yaml.safe_load(docs.blocks(GUIDE, sections=["On a remote node"])[0].text)["platforms"]
    platforms[0]["node"]["ansible_ssh_common_args"] = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
    docs.write(project, "galaxy.yml", {"namespace": "some", "name": "thing", "version": "1.0.0"})
    sequences = {"default": ["create", "destroy"], "root": ["converge"], "nobody": ["converge"]}
    for name, sequence in sequences.items():
        folder = f"extensions/molecule/{name}"
        write_scenario(project, platforms, folder, shared_state=True, scenario={"test_sequence": sequence})
        login = {"ansible_user": name, "ansible_port": 1}
        play = {"hosts": "all", "gather_facts": False, "vars": login, "tasks": [{"name": name, "raw": "id -un"}]}
        docs.write(project, f"{folder}/converge.yml", [play])
    test = project.run("molecule", "test", "--all", "--workers", "2", *DRIVER)
    assert [test[name]["stdout"].strip() for name in ("root", "nobody")] == ["root", "nobody"]
    assert test["Remove the instances"]["changed"]
    assert sandboxes(machine, USER) == []

    earlier = json.dumps({"collection_info": {"version": "0.2.0"}})
    docs.write(project, ".ansible/collections/ansible_collections/cordon/linux/MANIFEST.json", earlier)
    refused = project.run("molecule", "create", *DRIVER, check=False)
    assert refused.rc
    assert "but Ansible would load 0.2.0 from" in " ".join(refused.output.split())
