"""Getting images to nodes: from the controller, a web server, a registry and distribution packages."""

import random
import shutil

import pytest
import yaml

from tests.support import image_servers
from tests.support.docs import write
from tests.support.image_archives import ARCHITECTURE, COMPRESSORS, Layout, digest, docker_save, file, tar
from tests.support.image_servers import PASSWORD, USERNAME
from tests.support.image_store import ImageStore, contents
from tests.support.node import PASSWORD as NODE_PASSWORD

ONE, TWO, THREE = (tar(file(name, name.encode())) for name in ("one", "two", "three"))
FLEET = ("first", "second", "third")


@pytest.fixture
def store(node):
    return ImageStore(node)


@pytest.fixture(scope="module")
def web(node):
    with image_servers.web_server(node, 8441) as server:
        yield server


@pytest.fixture(scope="module")
def registry(node):
    with image_servers.registry(node, 8442) as server:
        yield server


def deploy(title, **args):
    return {"name": title, "cordon.linux.image": {"name": "demo", "state_dir": "{{ store }}", **args}}


def test_only_missing_layers_are_sent(node):
    store = ImageStore(node, "alice")
    controller = node.controller(user="alice", store=store.state_dir)
    large = tar(file("large", random.Random(0).randbytes(40 << 20)))
    files = controller.folder / "files"
    (files / "tree").mkdir(parents=True)
    (files / "tree/file").write_text("from a directory")
    (files / "v1.tar").write_bytes(docker_save([large, ONE]))
    Layout.of([large, TWO]).write(files / "v2")
    Layout.of([], config={"Env": ["ONLY=settings"]}).write(files / "bare")
    run = controller.tasks(
        [
            {**deploy("predict", src="v1.tar"), "check_mode": True},
            deploy("first", src="v1.tar"),
            deploy("again", src="v1.tar"),
            deploy("new top", src="v2"),
            deploy("tree", src="tree", name="tree", dest=f"{store.folder}/tree.tar"),
            deploy("no layers", src="bare", name="bare"),
            deploy("absent", src="v2", name="other", state="absent", username=USERNAME, password=PASSWORD),
            {**deploy("missing", src="nothing.tar"), "ignore_errors": True},
        ],
        "--diff",
        env={"ANSIBLE_INJECT_INVOCATION": "true"},
    )
    assert "--- before: absent\n+++ after: image demo, from v1.tar\n" in run.stdout
    assert "--- before: image demo, from v1.tar\n+++ after: image demo, from v2\n" in run.stdout
    assert f"The image tree is exported to {store.folder}/tree.tar." in run.stdout
    assert run["absent"]["invocation"]["module_args"]["password"] is None
    assert run.changed == ["predict", "first", "new top", "tree", "no layers"]
    sent = [run[task]["transferred"] for task in ("predict", "first", "again", "new top")]
    assert sent == [0, len(large) + len(ONE), 0, len(TWO)]
    assert sorted(store.tree()) == ["/large", "/two"]
    assert contents(store.tree("tree")) == {"/file": "from a directory"}
    assert (store.tree("bare"), run["no layers"]["image"]["config"]) == ({}, {"Env": ["ONLY=settings"]})
    assert "remote_src" in run["missing"]["msg"]
    assert node.sh("find .ansible/tmp -name 'layer-*'", user="alice") == ""


def test_an_unchanged_image_costs_one_call_and_a_node_of_another_architecture_gets_its_own(node, store):
    layout = Layout()
    layout.list(
        latest=layout.index(
            layout.image([ONE]), layout.image([TWO], architecture={"amd64": "386", "arm64": "arm"}[ARCHITECTURE])
        )
    )
    controller = node.controller(store=store.state_dir)
    layout.write(controller.folder / "both")
    node.write(f"{store.folder}/python", '#!/bin/sh\nexec linux32 /usr/bin/python3 "$@"\n', 0o755)
    other = {
        **deploy("other", src="both", name="other"),
        "vars": {"ansible_python_interpreter": f"{store.folder}/python"},
    }
    controller.tasks([deploy("same", src="both"), other])
    assert (list(store.tree()), list(store.tree("other"))) == (["/one"], ["/two"])
    again = controller.tasks([deploy("again", src="both")], "-vvv")
    assert (again.changed, again.output.count("Using module file")) == ([], 1)


def test_layers_reach_another_users_store_without_pipelining(node, store):
    controller = node.controller(user="alice", store=store.state_dir, ansible_become_password=NODE_PASSWORD)
    (controller.folder / "root.tar.xz").write_bytes(COMPRESSORS["xz"](ONE))
    controller.tasks([deploy("deploy", src="root.tar.xz")], "--become", env={"ANSIBLE_PIPELINING": "false"})
    assert contents(store.tree()) == {"/one": "one"}


def test_a_fleet_fetches_each_source_once(node, store, web, registry):
    node.write(f"{web.folder}/fleet.tar", ONE)
    image_servers.push(registry, store.put(Layout.of([TWO, THREE], compression="gzip")), "fleet:1")
    controller = node.controller()
    hosts = {name: {**controller.host_vars, "store": f"{store.folder}/{name}"} for name in FLEET}
    (controller.folder / "inventory.yml").write_text(yaml.safe_dump({"nodes": {"hosts": hosts}}))
    for name, server in (("web", web), ("registry", registry)):
        shutil.copy(node.path(server.certificate), controller.folder / f"{name}.pem")
    url = {"src": f"https://{web.address}/fleet.tar?token=t", "checksum": digest(ONE), "ca_path": "web.pem"}
    pull = {"src": f"docker://{registry.address}/fleet:1", "username": USERNAME, "password": PASSWORD}
    tasks = [deploy("url", name="url", **url), deploy("pull", ca_path="registry.pem", **pull)]
    top_layer = digest(COMPRESSORS["gzip"](THREE))

    first = controller.tasks(tasks, "-vvv")
    assert sorted(first.changed) == ["pull"] * 3 + ["url"] * 3
    assert "pass: " not in first.output
    assert controller.tasks(tasks).changed == []
    assert (web.requests("/fleet.tar?token=t"), registry.requests(f"/fleet/blobs/{top_layer}")) == (1, 1)
    for name in FLEET:
        store.state_dir = f"{store.folder}/{name}"
        assert (list(store.tree("url")), sorted(store.tree())) == (["/one"], ["/three", "/two"])


def test_a_node_downloads_for_itself(store, web):
    store.node.write(f"{web.folder}/own.tar", ONE)
    url, trusted = f"https://{web.address}/own.tar", {"ca_path": web.certificate}
    assert "Set ca_path" in store.attempt(url, checksum=digest(ONE))["msg"]
    assert "404" in store.attempt(f"{url}.gz", checksum=digest(ONE), **trusted)["msg"]
    assert f"not {digest(TWO)}" in store.attempt(url, checksum=digest(TWO), validate_certs=False)["msg"]
    assert "raise max_size" in store.attempt(url, checksum=digest(ONE), max_size="1K", **trusted)["msg"]
    assert store.listing("images") == store.listing("tmp") == []
    fetched = web.requests("/own.tar ")
    assert [store.deploy(url, checksum=digest(ONE), **trusted)["changed"] for _ in range(2)] == [True, False]
    assert web.requests("/own.tar ") == fetched + 1


def test_a_node_pulls_its_platform_by_tag_or_digest(store, registry):
    layout = Layout()
    platforms = layout.image([ONE], architecture="s390x"), layout.image([TWO], {"User": "7"}, ARCHITECTURE)
    pinned = image_servers.push(registry, store.put(layout.list(latest=layout.index(*platforms))), "multi:1")
    name = f"docker://{registry.address}/multi:1"
    access = {"username": USERNAME, "password": PASSWORD, "ca_path": registry.certificate}
    refusal = store.attempt(name, **{**access, "password": "incorrect"})["msg"]
    assert "unauthorized" in refusal or "authentication required" in refusal  # As older and newer skopeo put it.
    assert store.deploy(name, **access)["image"]["config"] == {"User": "7"}
    assert list(store.tree()) == ["/two"]

    image_servers.push(registry, store.put(Layout.of([THREE])), "multi:1")
    assert not store.deploy(f"{name}@{pinned}", **access)["changed"]
    assert not store.deploy(f"{name}@{pinned}")["changed"], "without credentials, so without the registry"
    logins = f"{store.folder}/logins.json"
    login = ["skopeo", "login", f"--authfile={logins}", "--tls-verify=false", "-u", USERNAME, "--password-stdin"]
    store.node.run([*login, registry.address], input=PASSWORD)
    assert store.deploy(name, validate_certs=False, env={"REGISTRY_AUTH_FILE": logins})["changed"]
    assert list(store.tree()) == ["/three"]


@pytest.mark.parametrize("remote_src", [False, True])
def test_the_signature_policy_applies_even_if_the_node_has_every_layer(node, remote_src, registry):
    store = ImageStore(node, "alice")
    store.deploy(Layout.of([ONE]))
    image_servers.push(registry, store.put(Layout.of([ONE], config={"Env": ["LD_PRELOAD=/one"]})), "unsigned:1")
    pull = {"src": f"docker://{registry.address}/unsigned:1", "username": USERNAME, "password": PASSWORD}
    task = deploy("pull", validate_certs=False, remote_src=remote_src, **pull)
    controller = node.controller("local", "alice", store=store.state_dir)
    controller.env["HOME"] = home = node.new_folder("alice")
    policy = f"{home}/.config/containers/policy.json"
    node.write(policy, '{"default": [{"type": "reject"}]}')
    assert "rejected by policy" in controller.tasks([task], check=False)["pull"].get("msg", "")
    assert store.module("image", name="demo")["image"]["config"] == {}
    node.path(policy).unlink()
    accepted = controller.tasks([task])["pull"]
    assert (accepted["image"]["config"], accepted.get("transferred", 0)) == ({"Env": ["LD_PRELOAD=/one"]}, 0)


def test_a_user_pulls_although_roots_logins_are_out_of_reach(own_node):
    store = ImageStore(own_node, "alice")
    own_node.sh("mkdir -p /run/containers; chmod 700 /run/containers")  # As root's `podman login` leaves it.
    with image_servers.registry(own_node, 8442) as registry:
        image_servers.push(registry, store.put(Layout.of([ONE])), "app:1")
        login = ["skopeo", "login", "--authfile=.config/containers/auth.json", "--tls-verify=false", "-u", USERNAME]
        own_node.run([*login, "--password-stdin", registry.address], "alice", input=PASSWORD)
        store.deploy(f"docker://{registry.address}/app:1", validate_certs=False)
    assert list(store.tree()) == ["/one"]


REPOSITORY = r"""
mkdir -p /srv/packages/hello/DEBIAN && cd /srv/packages
echo packaged >hello/greeting
printf 'Package: hello\nVersion: 1\nArchitecture: all\nMaintainer: Test\nDescription: Test\n' >hello/DEBIAN/control
dpkg-deb --build hello hello.deb
cat hello/DEBIAN/control >Packages
printf 'Filename: hello.deb\nSize: %s\nSHA256: %s\n' $(wc -c <hello.deb) $(sha256sum <hello.deb | cut -c-64) >>Packages
"""


@pytest.mark.parametrize(("user", "build_on"), [("alice", "node"), ("root", "controller")])
def test_the_role_deploys_and_builds(node, user, build_on):
    """alice runs the playbook, and becomes root to reach root's store."""
    node.sh(REPOSITORY)
    store = ImageStore(node, user)
    mirror = "deb [trusted=yes] copy:///srv/packages ./"
    recipe = {"suite": "stable", "variant": "extract", "packages": ["hello"], "mirrors": [mirror]}
    if build_on == "controller":
        recipe.update(packages="hello", mirrors=mirror)
    images = [
        {"name": "built", "mmdebstrap": recipe},
        {"name": "given", "src": store.put(ONE), "remote_src": True, "username": USERNAME, "password": PASSWORD},
    ]
    variables = {"images_list": images, "images_state_dir": store.state_dir, "images_build_on": build_on}
    variables["images_build_dir"] = f"~/built on {build_on}"
    play = [{"hosts": "nodes", "gather_facts": False, "roles": [{"role": "cordon.linux.images", **variables}]}]
    controller = node.controller("local", "alice", ansible_become_password=NODE_PASSWORD)
    write(controller, "group_vars/all.yml", {"ansible_become": user == "root"})
    if build_on == "node":
        assert len(controller.playbook(play, "--check").changed) == 2
        assert not node.path(store.state_dir).exists()
    assert "pass: " not in controller.playbook(play, "-v").output
    assert controller.playbook(play).changed == []
    assert contents(store.tree("built"))["/greeting"] == "packaged\n"
    assert list(store.tree("given")) == ["/one"]
    assert len(node.sh('find "built on $1" -user alice -type f', build_on, user="alice").splitlines()) == 1


def test_a_fact_cannot_choose_what_the_controller_sends(node, store):
    controller = node.controller("local", images_state_dir=store.state_dir, images_list=[])
    facts = {"images_list": [{"name": "demo", "src": store.put(ONE)}]}
    tasks = [{"set_fact": {**facts, "cacheable": True}}, {"include_role": {"name": "cordon.linux.images"}}]
    assert "A fact sets" in controller.tasks(tasks, check=False).output
    assert not node.path(store.state_dir).exists()
