"""An image's configuration, and its way to a real registry and back."""

import json
import os

import pytest

from tests.support import image_servers
from tests.support.image_archives import docker_save, file, tar
from tests.support.image_servers import PASSWORD, USERNAME
from tests.support.node import USER, wait_until
from tests.support.stores import Store

ACCESS = {"username": USERNAME, "password": PASSWORD, "validate_certs": False}
CONFIG = {
    "entrypoint": ["sh", "-c"],
    "cmd": ['echo "$(id -u) $PWD $GREETING $(cat /version)"'],
    "env": {"GREETING": "hello"},
    "user": "guest",
    "workdir": "/home",
    "labels": {"team": "web"},
    "ports": [8080],
}
DOCKERS = {"Cmd": ["a"], "Labels": {"a": "b"}, "Healthcheck": {"Test": ["CMD", "true"], "Interval": 10**9}}


@pytest.fixture(scope="module")
def registry(node):
    with image_servers.registry(node, 8445) as server:
        yield server


@pytest.mark.parametrize("user", [USER, pytest.param("root", marks=pytest.mark.thorough)])
def test_a_saved_image_is_pushed_once_and_runs_as_configured(store, registry):
    name = f"docker://{registry.address}/{store.user}/app"
    store.sh(store.start(name="build"), "echo 1 >/version")
    task = {"name": "app", "from_sandbox": "build", "config": CONFIG, "push": f"{name}:1", **ACCESS}
    predicted = store.do("image", check_mode=True, **task)
    assert (predicted["changed"], predicted["digest"]) == (True, None)
    assert f"pushed to {name}:1" in predicted["diff"]["prepared"]
    early = store.do("image", check_mode=True, name="copy", src=f"{name}:1", remote_src=True, **ACCESS)
    assert "assumes that an earlier task" in str(early["warnings"])

    refused = store.attempt("image", **{**task, "password": "not this"})
    assert (refused["failed"], refused["changed"], "Cannot push" in refused["msg"]) == (True, True, True)
    runs = [store.do("image", check_mode=dry, **task) for dry in (False, False, True)]
    assert [each["changed"] for each in runs] == [True, False, False]
    assert {each["pinned"] for each in runs} == {f"{name}@{runs[0]['digest']}"}
    assert "pass: " not in str(runs)
    assert not os.listdir(store.node.path(f"{store.state_dir}/tmp"))

    pull = {"name": "copy", "src": runs[0]["pinned"], "remote_src": True, **ACCESS}
    assert store.do("image", **pull)["image"]["config"] == runs[0]["image"]["config"]
    store.do("sandbox", name="service", image="copy", use_entrypoint=True)
    assert wait_until(lambda: store.info("service", logs=True)["logs"]) == "1000 /home hello 1\n"
    assert [store.do("image", **pull, config={"user": "0"})["changed"] for _ in range(2)] == [True, False]
    assert store.do("image", **pull)["image"]["config"]["User"] == "guest"

    relabelled = {"name": "app", "config": {"labels": {"team": "db"}}, "dest": f"{store.state_dir}/../app.tar"}
    store.do("image", name="app", dest=relabelled["dest"])
    assert "exported" in store.do("image", **relabelled)["diff"]["prepared"]
    assert not store.do("image", **relabelled)["changed"]
    assert store.do("image", name="app", push=f"{name}:1", **ACCESS)["digest"] != runs[0]["digest"]


@pytest.mark.parametrize("size", [100_000, pytest.param(17_000_000, marks=pytest.mark.thorough, id="several pieces")])
def test_the_controller_pushes_for_a_node_and_a_new_version_sends_one_layer(node, registry, size):
    builder, consumer = Store(node, "root"), Store(node, USER)
    builder.sh(builder.start(name="build"), f"head -c {size} /dev/urandom >/filling")
    builder.do("image", name="base", from_sandbox="build")
    builder.do("sandbox", name="build", image="base", recreate="always")
    name = f"docker://{registry.address}/fleet{size}"
    push = {"name": "app", "push_from": "controller", "state_dir": builder.state_dir, **ACCESS}
    pull = {"name": "app", "state_dir": consumer.state_dir, **ACCESS}
    as_root = {"become": True, "vars": {"ansible_become_password": "node secret"}}
    tasks = [{"name": "early", "cordon.linux.image": {**pull, "src": f"{name}:1"}, "check_mode": True}]
    for version in (1, 2):
        builder.sh("build", f"echo {version} >/version")
        builder.do("image", name=f"v{version}", from_sandbox="build")
        pushed = {**push, "name": f"v{version}", "push": f"{name}:{version}"}
        tasks += [
            {"name": f"push {version}", "cordon.linux.image": pushed, **as_root},
            {"name": f"pull {version}", "cordon.linux.image": {**pull, "src": f"{name}:{version}"}},
        ]
    run = consumer.controller().tasks([*tasks, {**tasks[-2], "name": "again"}])
    assert run.changed == ["early", "push 1", "pull 1", "push 2", "pull 2"]
    assert run["again"]["digest"] == run["push 2"]["digest"]
    assert run["pull 2"]["transferred"] < 1000 < size < run["pull 1"]["transferred"]
    assert "pass: " not in str(run.results)
    assert not os.listdir(node.path(f"{builder.state_dir}/tmp"))
    builder.close()


@pytest.mark.parametrize("user", [USER])
@pytest.mark.parametrize("form", ["v2s2", pytest.param("oci", marks=pytest.mark.thorough)])
def test_a_node_pulls_only_the_layers_that_it_lacks(store, registry, form):
    base, name = tar(file("base", form.encode())), f"docker://{registry.address}/layers-{form}"
    login = ["--dest-tls-verify=false", f"--dest-creds={USERNAME}:{PASSWORD}"]
    fetched = []
    for layers in ([base], [base, tar(file("one"))], [base, tar(file("two")), base]):
        path = f"{store.node.new_folder()}/saved.tar"
        store.node.write(path, docker_save(layers))
        store.node.run(["skopeo", "copy", f"--format={form}", *login, f"docker-archive:{path}", name])
        inspect = ["skopeo", "inspect", *(each.replace("dest-", "") for each in login), name]
        manifest = json.loads(store.node.run(inspect).stdout)
        store.do("image", name="app", src=name, remote_src=True, **ACCESS)
        fetched.append(registry.requests(f"layers-{form}/blobs/{manifest['Layers'][0]}"))
    assert fetched[0] == fetched[1] == 1 < fetched[2]


def test_dockers_health_check_survives_a_registry(node, registry):
    store, path = Store(node, "root"), f"{node.new_folder()}/saved.tar"
    node.write(path, docker_save([tar(file("a"))], config=DOCKERS))
    name = f"docker://{registry.address}/dockers:1"
    login = ["--dest-tls-verify=false", f"--dest-creds={USERNAME}:{PASSWORD}"]
    node.run(["skopeo", "copy", "--format=v2s2", *login, f"docker-archive:{path}", name])
    assert store.do("image", name="app", src=name, remote_src=True, **ACCESS)["image"]["config"] == DOCKERS
