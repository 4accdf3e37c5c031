"""The guides to ad-hoc commands and for people who come from containers."""

import pytest

from tests.support import artifacts, docs
from tests.support.node import USER

INSIDE = ("-c", "cordon.linux.sandbox")


def only_result(run):
    (event,) = run.events
    return event["result"]


def test_the_ad_hoc_guide(own_node):
    # On the node itself, so that the guide's localhost is a throwaway machine too.
    over_ssh = {"ansible_connection": None, "cordon_via": None, "ansible_host": own_node.address}
    own_node.write("/root/key", own_node.key.read_text(), 0o600)
    controller = own_node.controller("local", ansible_user=USER, ansible_private_key_file="/root/key", **over_ssh)
    first, _, note, local, info, one_shot, removed, _, from_json = map(
        only_result, docs.follow(controller, "docs/ad-hoc.md")
    )
    assert first["stdout"].startswith("uid=0(root)")
    assert (note["stdout"], local["stdout"]) == ("hello", "try")
    assert {"/etc/trial", "/root/note"} <= set(info["sandboxes"][0]["changes"]["added"])
    assert not own_node.path("/etc/trial").exists()
    assert one_shot["stdout"] not in ("", own_node.name)
    assert removed["actions"] == ["removed"]
    assert from_json["sandbox"]["env_names"] == ["LANG"]

    # What the guide warns of.
    ignored = controller.run("ansible", "localhost", *INSIDE, "-e", "cordon_sandbox=try", "-a", "hostname")
    assert only_result(ignored)["stdout"] == own_node.name


def test_first_use_takes_a_custom_profile_or_names_its_fault(node):
    store = node.new_folder()
    profiles = {"mine": {"env": {"FROM": "profile"}, "read_only": "yes"}}
    controller = node.controller(cordon_state_dir=store, cordon_profiles=profiles, cordon_image="host")
    command = ("ansible", "nodes", *INSIDE, "-m", "raw", "-a", "echo $FROM; ! touch /file", "-e")
    assert (
        "Did you mean 'mine'?" in controller.run(*command, "cordon_sandbox=a cordon_profile=mien", check=False).output
    )
    assert only_result(controller.run(*command, "cordon_sandbox=a cordon_profile=mine"))["stdout"] == "profile\n"
    assert node.module("sandbox", name="a", state="absent", state_dir=store)["changed"]


@pytest.mark.parametrize(
    ("module", "arguments", "result"),
    [
        ("image", "name=small src={busybox} state_dir={folder}", "image"),
        ("image_info", "state_dir={folder}", "images"),
        ("seccomp_policy", "name=two deny=ptrace,chroot state_dir={folder}", "policy"),
        ("preflight", "profiles=default,app fail=false state_dir={folder}", "checks"),
        ("subid", f"user={USER}", "count"),
        ("gvisor", "src={runsc} dest={folder}", "version"),
    ],
)
def test_the_other_modules_work_with_key_value_arguments(node, module, arguments, result):
    given = arguments.format(folder=node.new_folder(), busybox=artifacts.busybox_tarball(), runsc=artifacts.runsc())
    assert result in only_result(node.controller().run("ansible", "nodes", "-m", f"cordon.linux.{module}", "-a", given))


@pytest.mark.parametrize(
    ("mistake", "says"),
    [
        ("imgae=host", "Supported parameters include: add_host, app_dir, "),
        ("tmpfs=/x:size=1m,noexec", "give tmpfs as a list"),
    ],
)
def test_a_mistake_in_key_value_arguments_is_explained(node, mistake, says):
    given = f"name=box image=host state_dir={node.new_folder()} {mistake}"
    assert (
        says in node.controller().run("ansible", "nodes", "-m", "cordon.linux.sandbox", "-a", given, check=False).output
    )


def test_the_guide_for_people_who_come_from_containers(own_node):
    offline = {"docker://registry.example.com/busybox:1.37": artifacts.busybox_tarball()}
    (run,) = docs.follow(own_node.controller(user=USER), "docs/from-containers.md", offline)
    assert run["Greet"]["stdout"] == "hello\n"
