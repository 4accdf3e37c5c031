"""How the platforms of a Molecule scenario are read, with the driver and without."""

import re
import shlex

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._molecule import containers
from plugins.module_utils._sandbox.spec import spec
from plugins.plugin_utils._molecule import builds, command_lines, nodes, scenarios
from plugins.plugin_utils._molecule.keys import HARMLESS, KEYS
from tests.support.artifacts import CHECKOUT


def plain(platforms, folder="/"):
    return scenarios.instances(scenarios.Scenario(platforms, folder, has_driver=False), "run")


def driven(*platforms, folder="/scenario"):
    filled = [{"name": f"i{number}", "image": "debian:12", **each} for number, each in enumerate(platforms)]
    return scenarios.instances(scenarios.Scenario(filled, str(folder), has_driver=True), "run")


def spec_of(**keys):
    return spec.build("a", driven(keys)[0].sandbox)


def test_an_image_is_named_after_its_source_wherever_the_scenario_is():
    def image(source, folder):
        return plain([{"name": "a", "source": source}], folder)[0].image

    assert image("../root.tar", "/one/default").source["src"] == "/one/root.tar"
    assert image("root.tar", "/one").name != image("root.tar", "/two").name
    assert image("docker://debian", "/one") == image({"src": "docker://debian"}, "/two")


def test_login_goes_the_way_that_the_tasks_do():
    node = {"ansible_host": "far", "ansible_port": 2222, "ansible_user": "me", "ansible_become": True}
    (instance,) = plain([{"name": "a b", "image": "host", "node": node}])
    host = nodes.way_to(instance.sandbox["name"], instance.node)
    *ssh, remote = shlex.split(command_lines.login(host))
    assert ssh == ["ssh", "-t", "-l", "me", "-p", "2222", "--", "far"]
    assert shlex.split(remote)[:5] == ["sudo", "-u", "root", "sh", "-c"]
    assert "/bin/cordon exec run-a-b -- " in remote


@pytest.mark.parametrize(
    ("platforms", "says"),
    [
        ([], "no instances"),
        ([{"name": "a", "image": "registry.example/x:1"}], "write source: docker://registry.example/x:1"),
        ([{"name": "a", "privileged": True}], "platforms[0].privileged: only the driver reads this key"),
        ([{"name": "a", "node": {"host": "far"}}], "such as ansible_host"),
        ([{"name": "a", "node": {"ansible_host": None, "ansible_user": "me"}}], "no ansible_host"),
        ([{"name": "a_b"}, {"name": "a-b"}], "the same sandbox name"),
    ],
)
def test_a_faulty_platform_is_named(platforms, says):
    with pytest.raises(CordonError) as raised:
        plain(platforms)
    assert says in str(raised.value)


def test_the_guides_table_has_each_key_once():
    section = (CHECKOUT / "docs/molecule.md").read_text().partition("## The keys of a platform")[2]
    rows = re.findall(r"^\| (`.*?`) \|", section, re.MULTILINE)
    listed = re.findall(r"`(\w+)`", " ".join(rows))
    assert len(listed) == len(set(listed))
    assert set(KEYS) <= set(listed)
    assert driven(dict.fromkeys(set(listed) - {"name", "image"}))[0].warnings == ()


@pytest.mark.parametrize(
    "keys",
    [
        {"privileged": "yes"},
        {"systemd": "always"},
        {"capabilities": ["cap_sys_admin"]},
        {"volumes": ["/sys/fs/cgroup/:/sys/fs/cgroup/:ro"]},
        {"mounts": [{"type": "bind", "source": "/lib/modules", "target": "/lib/modules"}]},
        {"devices": ["/dev/fuse:/dev/fuse:rwm"]},
        {"runtime": "sysbox-runc"},
    ],
)
def test_what_asks_for_a_machine_gets_the_system_profile_and_nothing_of_the_node(keys):
    made = spec_of(**keys)
    assert (made.profile, made.volumes, made.seccomp, made.network) == ("system", (), "system", "private")


def test_keys_give_the_spec_of_the_same_options_spelled_out():
    made = spec_of(
        privileged=False,
        capabilities=["NET_ADMIN"],
        security_opts=["no-new-privileges:true", "apparmor=unconfined"],
        memory="512M",
        cpus=1.5,
        tmpfs={"/run": "rw,noatime"},
        mounts=[{"type": "tmpfs", "target": "/t", "tmpfs_size": "1M"}],
        volumes=["../data:/data:ro,Z", "cache:/cache", "/anonymous"],
        published_ports=["0.0.0.0:8053:53/udp", "8000-8001:80-81"],
        **dict.fromkeys(HARMLESS, "anything"),
    )
    spelled_out = {
        "image": made.image,
        "hostname": "i0",
        "env": {"container": "docker"},
        "capabilities": ["profile", "NET_RAW", "NET_ADMIN"],
        "new_privileges": "never",
        "limits": {"memory": "512m", "cpus": 1.5},
        "tmpfs": ["/run:mode=755", "/t:size=1m"],
        "volumes": ["/data:/data:ro"],
        "network": "private",
        "ports": ["0.0.0.0:8053:53/udp", "8000:80", "8001:81"],
        "stop_timeout": 0,
    }
    assert made == spec.build("a", spelled_out)


def test_instances_share_a_network_only_as_they_would_under_docker():
    closed = {"docker_networks": [{"name": "closed", "internal": True}], "networks": [{"name": "closed"}]}
    found = driven({}, {"network_mode": "bridge"}, closed, {"network": "own", "ip": "10.9.8.7"}, {"network": "host"})
    joined = [[each["name"] for each in instance.sandbox.get("networks", [])] for instance in found]
    assert joined == [["run-bridge"], ["run-bridge"], ["run-closed"], ["run-own"], []]
    assert [each.sandbox["network"] for each in found] == ["private", "private", "none", "private", "host"]
    assert found[3].networks[0]["subnet"] == "10.9.8.0/24"


def test_credentials_go_only_to_their_own_registry_and_only_loopback_goes_unchecked():
    registry = {"url": "https://registry.example/", "credentials": {"username": "me", "password": "secret"}}
    built, elsewhere, local = (
        each.image.source
        for each in driven(
            {"registry": registry},
            {"registry": registry, "pre_build_image": True},
            {"image": "localhost:5000/debian"},
        )
    )
    assert built == {"src": "docker://registry.example/debian:12", "validate_certs": True, **registry["credentials"]}
    assert elsewhere == {"src": "docker://debian:12", "validate_certs": True}
    assert not local["validate_certs"]
    assert driven({"image": "localhost.example/debian"})[0].image.source["validate_certs"]


@pytest.mark.parametrize(
    ("keys", "config", "command", "profile"),
    [
        ({}, {"Cmd": ["/sbin/init"]}, None, "default"),
        ({"command": ""}, {"Cmd": ["/sbin/init"]}, ["/sbin/init"], "system"),
        ({"command": "ignored", "override_command": False}, {"Cmd": ["nginx"]}, ["nginx"], "default"),
        ({"command": ""}, {"Cmd": ["/bin/bash"]}, None, "default"),
        ({"command": "/sbin/init"}, {"Entrypoint": ["/set-up"]}, ["/set-up", "/sbin/init"], "system"),
        ({}, {"Entrypoint": ["/lib/systemd/systemd"]}, ["/lib/systemd/systemd"], "system"),
    ],
)
def test_the_command_comes_from_the_platform_and_the_image(keys, config, command, profile):
    (instance,) = driven(keys)
    containers.choose_command(instance.sandbox, config, instance.container["image_command"])
    assert (instance.sandbox.get("command"), instance.sandbox["profile"]) == (command, profile)


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"image": None}, "has no image"),
        ({"pid_mode": "host"}, "pid_mode: 'host' is not possible in a sandbox. It always has processes of its own"),
        ({"devices": ["/dev/sda:/dev/sda"]}, "only /dev/fuse and /dev/net/tun"),
        ({"docker_host": "tcp://far:2376"}, "set the key node"),
        ({"security_opts": ["seccomp=own.json"]}, "sandboxes_policies"),
        ({"ulimits": ["memlock:-1:-1"]}, "Only nofile"),
        ({"extra_opts": ["--memory=1g"]}, "platform's own key"),
        ({"network_mode": "container:other"}, "same entry in networks"),
        ({"networks": [{"name": "a", "ipv6_address": "fd00::1"}]}, "no IPv6"),
        ({"volumes": ["both:/a", "both:/b"]}, "no named volumes"),
        ({"volumes": ["/a:/b:O"]}, "is not a volume"),
        ({"published_ports": ["1-60000:1-60000"]}, "up to 256 ports"),
        ({"etc_hosts": {"a": "1.2.3.4; reboot"}}, "is not an IP address"),
        ({"sysctls": {"net/../../../etc/passwd": 1}}, "is not a name"),
    ],
)
def test_what_cannot_be_had_is_refused_with_its_replacement(keys, says):
    with pytest.raises(CordonError) as raised:
        driven(keys)
    assert says in str(raised.value)


def test_what_has_no_effect_is_not_dropped_in_silence():
    keys = {"privilegd": True, "restart_retries": 1, "memory_swap": "1g", "published_ports": [80], "dockerfile": "no"}
    said = " ".join(driven(keys)[0].warnings)
    assert all(each in said for each in ("'privileged'?", "restart_retries", "memory_swap", "port 80", "/scenario/no"))


def test_a_dockerfile_is_built_again_when_what_it_copies_changes_and_needs_a_builder(tmp_path, monkeypatch):
    (tmp_path / "Dockerfile.j2").write_text("")
    assert driven({"pre_build_image": True}, folder=tmp_path)[0].image.dockerfile is None
    dockerfile = driven({}, folder=tmp_path)[0].image.dockerfile

    def names():
        return [builds.image_name(text, dockerfile, tmp_path) for text in ("FROM a", "FROM a\ncopy b /")]

    before = names()
    (tmp_path / "b").write_text("new")
    assert [one == other for one, other in zip(before, names(), strict=True)] == [True, False]
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CordonError, match=r"neither buildah nor podman .* pre_build_image"):
        builds.build("FROM a", dockerfile, tmp_path, False, tmp_path)
