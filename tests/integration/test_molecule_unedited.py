"""What scenarios take for granted of Docker and Podman, beyond the keys of a platform."""

import pytest

from tests.support import artifacts, docs, image_servers, molecule_releases, posix_collection
from tests.support.molecule_driver import install, write_scenario
from tests.support.node import PASSWORD, USER, Node, require_root

CHOSEN = {"MOLECULE_DRIVER_NAME": "molecule-cordon"}
TESTINFRA = r"""
import subprocess

def test_output_is_the_commands_own(host):
    assert host.run(r"printf 'a\n\n'").stdout == "a\n\n"
    done = host.run(r"printf '\377\0\r\n'; printf ' \376\n' >&2; cat; exit 255")
    assert (done.rc, done.stdout_bytes, done.stderr_bytes) == (255, b"\xff\0\r\n", b" \xfe\n")

def test_a_command_is_not_a_template(host):
    said = host.check_output("echo '{{ x }}' '{%% y' %s chdir=/ creates=/", "$it's")
    assert said == "{{ x }} {% y $it's chdir=/ creates=/"

def test_the_marker_is_there_and_the_socket_is_not(host):
    assert host.file("/.dockerenv").is_file
    assert not host.file("/var/run/docker.sock").exists

def test_the_command_serves_exec_alone():
    given = ["docker", "exec", "-i", "-u", "nobody", "-w", "/tmp", "-e", "A=b", "instance", "sh", "-c"]
    assert subprocess.check_output([*given, "id -un; pwd; echo $A; cat"], input=b"in") == b"nobody\n/tmp\nb\nin"
    refused = subprocess.run(["docker", "inspect", "instance"], capture_output=True, text=True)
    assert (refused.returncode, "are sandboxes" in refused.stderr) == (125, True)
"""
PODMAN_CREATE = """
- hosts: localhost
  gather_facts: false
  tasks:
    - containers.podman.podman_network: {name: lab, subnet: 10.12.0.0/24}
    - name: Containers
      containers.podman.podman_container:
        name: "{{ hostvars[item].ansible_host | default(item) }}"
        image: host
        command: sleep 1d
        privileged: false
        systemd: false
        log_driver: json-file
        networks: [lab]
        env: {HOST: "{{ item }}"}
      loop: [one, two, one]
    - name: Delegated
      ansible.builtin.raw: echo $HOST
      delegate_to: "{{ item }}"
      loop: [one, two]
    - name: Impossible
      containers.podman.podman_container: {name: three, image: host, ipc: host}
      ignore_errors: true
"""
PODMAN_CONVERGE = """
- hosts: one
  gather_facts: false
  tasks:
    - name: Inside
      ansible.builtin.shell: echo {{ ansible_connection }}; getent hosts second; ls /run/.containerenv
"""
PODMAN_DESTROY = """
- hosts: localhost
  gather_facts: false
  tasks:
    - name: Described
      containers.podman.podman_container_info: {name: [one, three]}
    - name: Stopped
      containers.podman.podman_container: {name: one, state: stopped, timeout: 2}
"""
DOCKER_CREATE = """
- hosts: localhost
  gather_facts: false
  tasks:
    - community.docker.docker_image: {name: host, source: pull}
    - name: Build
      community.docker.docker_image: {name: own, source: build, build: {path: .}}
      ignore_errors: true
    - docker_container: {name: "{{ item.name }}", image: "{{ item.image }}", command: sleep 1d}
      loop: "{{ molecule_yml.platforms }}"
      async: 7200
      poll: 0
      register: jobs
    - name: Made
      ansible.builtin.async_status: {jid: "{{ jobs.results[0].ansible_job_id }}"}
    - ansible.builtin.add_host: {name: added, ansible_host: made, ansible_connection: community.docker.docker}
    - name: Inside
      ansible.builtin.raw: hostname; ls /.dockerenv
      delegate_to: added
    - name: The real module, in the instance
      community.docker.docker_container_info: {name: made, no_such_option: 1}
      delegate_to: added
      ignore_errors: true
"""
DOCKER_DESTROY = """
- hosts: localhost
  gather_facts: false
  tasks:
    - name: Removed
      community.docker.docker_container: {name: made, state: absent, auto_remove: true}
      loop: [1, 2]
    - name: Described
      community.docker.docker_container_info: {name: made}
"""


@pytest.fixture(scope="module")
def machine():
    require_root()
    with Node() as node:
        yield node


def sandboxes(node):
    return [each["name"] for each in node.module("sandbox_info")["sandboxes"]]


def write_files(project, **contents):
    for name, content in contents.items():
        docs.write(project, f"molecule/default/{name}.yml", content)


@pytest.mark.main_case(release="24.12", via="local")
@pytest.mark.parametrize(
    ("release", "via"), [*((each, "local") for each in molecule_releases.ANSIBLE_FOR), ("26.11", "ssh")]
)
def test_a_pinned_molecule_runs_testinfra_with_the_driver_that_one_variable_chooses(machine, release, via):
    project = molecule_releases.install(machine.controller(via), release)
    project.env.update(CHOSEN)
    user = USER if via == "ssh" else "root"
    assert "molecule-cordon" not in project.run("python", "-m", "pip", "check", check=False).stdout
    platform = {"name": "instance", "image": "host", "volumes": ["/var/run/docker.sock:/var/run/docker.sock"]}
    if via == "ssh":
        login = {"ansible_host": machine.address, "ansible_user": USER, "ansible_private_key_file": str(machine.key)}
        unchecked = "-o StrictHostKeyChecking=no -o UserKnownHostsFile=/dev/null"
        platform.update(node={**login, "ansible_ssh_common_args": unchecked}, env={"container": "oci"})
    sequence = {"check_sequence": ["create", "check", "verify", "destroy"]}
    store = machine.new_folder(user)
    provisioner = {"name": "ansible", "inventory": {"group_vars": {"all": {"cordon_state_dir": store}}}}
    write_scenario(project, [platform], verifier={"name": "testinfra"}, scenario=sequence, provisioner=provisioner)
    write_files(project, destroy=[{"hosts": "localhost", "gather_facts": False}])  # As `molecule init` leaves it.
    write_files(project, converge=[{"hosts": "all", "gather_facts": False, "tasks": [{"name": "Ping", "ping": {}}]}])
    docs.write(project, "molecule/default/tests/test_default.py", TESTINFRA)

    check = project.run("molecule", "check")

    assert check["Ping"]["ping"] == "pong"
    assert "4 passed" in check.output
    assert "/var/run/docker.sock is left out" in " ".join(check.output.split())
    assert "currently in use" not in check.output
    assert check["Start the instances"]["changed"]
    assert machine.module("sandbox_info", user, state_dir=store)["sandboxes"] == []
    assert not machine.path("/run/docker.sock").exists()


@pytest.mark.thorough
def test_testinfra_goes_through_ansible_to_a_node_whose_sudo_wants_a_password(machine):
    project = molecule_releases.install(machine.controller("local", USER), "26.11")
    platform = {"name": "a", "image": "host", "node": {"ansible_become": True, "ansible_become_password": PASSWORD}}
    sequence = {"test_sequence": ["create", "verify", "destroy"]}
    write_scenario(project, [platform], verifier={"name": "testinfra"}, scenario=sequence)
    docs.write(
        project, "molecule/default/tests/test_a.py", "def test(host): assert host.check_output('hostname') == 'a'"
    )
    assert "1 passed" in project.run("molecule", "test", env=CHOSEN).output


def test_a_scenario_with_its_own_inventory_and_podmans_modules_runs_in_sandboxes(machine):
    project = install(machine.controller("local"))
    settings = {
        "prerun": False,
        "ansible": {"executor": {"args": {"ansible_playbook": ["--inventory=hosts.yml"]}}},
        "scenario": {"test_sequence": ["create", "converge", "destroy"]},
    }
    hosts = {"hosts": {"one": {}, "two": {"ansible_host": "second"}}}
    inventory = {"molecule": {**hosts, "vars": {"ansible_connection": "containers.podman.podman"}}}
    write_files(project, molecule=settings, hosts=inventory)
    write_files(project, create=PODMAN_CREATE, converge=PODMAN_CONVERGE, destroy=PODMAN_DESTROY)

    test = project.run("molecule", "test", "-d", "molecule-cordon")

    made = test["Containers"]["results"]
    assert [each["changed"] for each in made] == [True, True, False]
    assert [each["container"]["State"]["Running"] for each in made] == [True] * 3
    assert [each["stdout"].strip() for each in test["Delegated"]["results"]] == ["one", "two"]
    assert "nothing that stands for ipc" in test["Impossible"]["msg"]
    address = made[1]["container"]["NetworkSettings"]["Networks"]["lab"]["IPAddress"]
    assert address.startswith("10.12.0.")
    assert test["Inside"]["stdout"].split() == ["containers.podman.podman", address, "second", "/run/.containerenv"]
    assert [(each["Name"], each["State"]["Status"]) for each in test["Described"]["containers"]] == [("one", "running")]
    assert test["Stopped"]["container"]["State"]["Status"] == "exited"
    assert sandboxes(machine) == [], "what destroy.yml leaves goes with the run"
    assert machine.sh("ls /var/lib/cordon/networks") == ""


@pytest.mark.main_case(release="24.12")
@pytest.mark.parametrize("release", molecule_releases.ANSIBLE_FOR)
def test_dockers_modules_make_sandboxes_on_the_controller_and_stay_themselves_in_an_instance(machine, release):
    project = molecule_releases.install(machine.controller("local"), release)
    real = posix_collection.collections_path("community/docker")
    project.env.update(CHOSEN, ANSIBLE_COLLECTIONS_PATH=str(real))
    sequence = {"test_sequence": ["create", "destroy"]}
    write_scenario(project, [{"name": "made", "image": "host"}], driver="default", scenario=sequence)
    write_files(project, create=DOCKER_CREATE, destroy=DOCKER_DESTROY)

    test = project.run("molecule", "test")

    assert "with a Dockerfile.j2" in test["Build"]["msg"]
    assert (test["Made"]["finished"], test["Made"]["container"]["Name"]) == (True, "/made")
    assert test["Inside"]["stdout"].split() == ["made", "/.dockerenv"]
    assert "Unsupported parameters" in test["The real module, in the instance"]["msg"]
    assert [each["changed"] for each in test["Removed"]["results"]] == [True, False]
    assert not test["Described"]["exists"]
    assert sandboxes(machine) == []
    assert (real / "ansible_collections/community/docker/plugins/connection/docker.py").is_file()


def test_a_dockerfile_finds_a_short_name_on_docker_hub(machine):
    project = install(machine.controller("local"))
    storage = f'[storage]\ndriver = "vfs"\ngraphroot = "{machine.new_folder()}"\nrunroot = "/run/containers"\n'
    machine.write("/etc/containers/storage.conf", storage)
    machine.write("/etc/containers/containers.conf", '[engine]\nruntime = "runc"\nevents_logger = "none"\n')
    with image_servers.registry(machine, 5443) as registry:
        hub = f'[[registry]]\nprefix = "docker.io"\nlocation = "{registry.address}"\ninsecure = true\n'
        machine.write("/etc/containers/registries.conf", hub)
        script = 'cd "$1"; podman import "$2" small; podman push small oci:layout; podman rmi small'
        machine.sh(script, registry.folder, artifacts.busybox_tarball())
        image_servers.push(registry, f"{registry.folder}/layout", "someone/debian:latest")
        login = ["--tls-verify=false", f"--username={image_servers.USERNAME}", "--password-stdin", registry.address]
        machine.run(["podman", "login", *login], input=image_servers.PASSWORD)
        write_scenario(project, [{"name": "built", "image": "someone/debian:latest"}])
        docs.write(project, "molecule/default/Dockerfile.j2", "FROM {{ item.image }}\nENV SAID=built\n")
        project.run("molecule", "create", env=CHOSEN)
    (name,) = sandboxes(machine)
    assert machine.sh(f"/var/lib/cordon/bin/cordon exec {name} -- sh -c 'echo $SAID'") == "built\n"
    project.run("molecule", "destroy")
