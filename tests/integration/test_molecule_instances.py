"""What a Molecule instance is like from the controller, and with an image that is not Debian's kind."""

import pytest

from tests.support import artifacts, docs, image_servers
from tests.support.molecule_driver import install, write_scenario
from tests.support.node import Node, require_root

DRIVER = ("-d", "molecule-cordon")
FROM_THE_CONTROLLER = """
- hosts: all
  gather_subset: [network]
  tasks:
    - ansible.builtin.wait_for: {port: 8000, timeout: 60}
    - name: Pages
      ansible.builtin.command: curl --silent --max-time 5 http://{{ item }}/hostname
      loop: ["{{ ansible_facts.default_ipv4.address }}:8000", "127.0.0.1:8800"]
      delegate_to: localhost
      failed_when: false
"""
# As on Enterprise Linux 8, dnf has a Python of its own, and python3 is a package that has to be installed.
WITHOUT_APT = r"""
cd "$1"; mkdir root; tar -xf "$2" -C root --exclude=./dev/*
cd root; rm -r usr/bin/apt* usr/bin/dpkg* etc/apt etc/debian_version var/lib/dpkg usr/bin/python3
sed -i --follow-symlinks '1s|.*|#!/usr/bin/python3.11|' usr/bin/dnf
printf 'NAME="Rocky Linux"\nID=rocky\nVERSION_ID=9.4\n' >usr/lib/os-release
echo 'Rocky Linux release 9.4 (Blue Onyx)' >etc/redhat-release
mkdir -p etc/yum.repos.d etc/dnf/vars; echo 9 >etc/dnf/vars/releasever
printf '[own]\nname=own\nbaseurl=file:///repo\ngpgcheck=0\n' >etc/yum.repos.d/own.repo
for name in python3 hello; do
    printf '%s\n' "Name: $name" 'Version: 1' 'Release: 1' 'Summary: -' 'License: MIT' 'BuildArch: noarch' %description \
        %install 'mkdir -p %buildroot/usr/bin' "ln -s python3.11 %buildroot/usr/bin/$name" \
        %files /usr/bin/$name >../spec
    rpmbuild --quiet -bb --define "_topdir $1/build" --define "_rpmdir $1/root/repo" ../spec
done
createrepo_c --quiet repo; cd ..
umoci init --layout layout; umoci new --image layout:latest; tar -cf root.tar -C root .
umoci raw add-layer --image layout:latest root.tar
"""
INSTALL_A_PACKAGE = """
- hosts: all
  tasks:
    - name: Install
      ansible.builtin.package: {name: hello}
    - name: Found
      ansible.builtin.command: hello -c "print('{{ ansible_facts.os_family }} {{ ansible_facts.pkg_mgr }}')"
      changed_when: false
"""


@pytest.fixture(scope="module")
def machine():
    require_root()
    with Node() as node:
        yield node


def test_a_verifier_that_calls_an_instances_address_is_told_to_use_a_published_port(machine):
    project = install(machine.controller("local"))
    server = "python3 -m http.server 8000 --directory /etc"
    platform = {"name": "web", "image": "host", "command": server, "published_ports": ["8800:8000"]}
    write_scenario(project, [platform], scenario={"test_sequence": ["create", "verify", "destroy"]})
    docs.write(project, "molecule/default/verify.yml", FROM_THE_CONTROLLER)

    test = project.run("molecule", "test", *DRIVER)

    assert [each["stdout"] for each in test["Pages"]["results"]] == ["", "web"]
    assert " ".join(test.output.split()).count("verify.yml seems to call an instance's address") == 1


@pytest.mark.thorough
def test_an_image_with_dnf_and_no_apt_gets_python_and_installs_packages(machine):
    project = install(machine.controller("local"))
    with image_servers.registry(machine, 5443) as registry:
        machine.sh(WITHOUT_APT, registry.folder, artifacts.debian_tarball(("dnf", "python3-dnf", "rpm")))
        image_servers.push(registry, f"{registry.folder}/layout", "rocky:9")
        login = {"username": image_servers.USERNAME, "password": image_servers.PASSWORD}
        platform = {"name": "rpm", "image": "rocky:9", "registry": {"url": registry.address, "credentials": login}}
        write_scenario(
            project, [platform], scenario={"test_sequence": ["create", "converge", "idempotence", "destroy"]}
        )
        docs.write(project, "molecule/default/converge.yml", INSTALL_A_PACKAGE)

        test = project.run("molecule", "test", *DRIVER)

    assert "has Python, but not sudo" in " ".join(test.output.split())
    assert [each["result"]["changed"] for each in test.events if each["task"] == "Install"] == [True, False]
    assert test["Found"]["stdout"] == "RedHat dnf"


def test_roots_privileged_instance_gets_a_volume_that_others_can_reach_read_only(machine):
    project = install(machine.controller("local"))
    volumes = ["/srv/open:/open", "./shielded:/shielded"]
    machine.sh("mkdir -m 755 /srv/open")
    write_scenario(project, [{"name": "a", "image": "host", "privileged": True, "command": "sh", "volumes": volumes}])

    create = project.run("molecule", "create", *DRIVER)

    name = create["Start the instances"]["sandboxes"]["a"]
    script = "rm /.dockerenv; for each in open shielded; do touch /$each/new && echo $each; done"
    assert machine.run(["/var/lib/cordon/bin/cordon", "exec", name, "--", "sh", "-c", script]).stdout == "shielded\n"
    assert "The volume /srv/open is read-only" in " ".join(create.output.split())
    (sandbox,) = machine.module("sandbox_info", name=name, changes=True)["sandboxes"]
    assert "/.dockerenv" in sandbox["changes"]["deleted"]
    project.run("molecule", "destroy")
