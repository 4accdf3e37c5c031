"""Secrets reach the sandbox, and nothing else."""

import base64

import pytest

from tests.support.node import USER, wait_until
from tests.support.stores import install_runsc

VALUE = "hunter2 {{ 'é' }}\n"
SECRETS = {
    "plain": VALUE,
    "shared": {"content": "AP8K", "encoding": "base64", "owner": "root", "group": "staff", "mode": "0440"},
}


def leaks(text):
    return "hunter" in text or base64.b64encode(VALUE.encode()).decode() in text


@pytest.mark.parametrize(
    ("user", "options"),
    [
        (USER, {}),
        ("root", {"tmpfs": ["/run"], "read_only": True}),
        (USER, {"runtime": "runsc"}),
        pytest.param("root", {"runtime": "runsc"}, marks=pytest.mark.thorough),
    ],
)
def test_secrets_are_read_only_files_with_an_owner(store, options):
    install_runsc(store.node)
    store.start(name="box", user="guest", secrets=SECRETS, **options)
    assert store.sh("box", "cd /run/secrets; stat -c '%n %u:%g %a' *") == "plain 1000:1000 400\nshared 0:50 440"
    assert store.sh("box", "cd /run/secrets; cat plain; od -An -tx1 shared") == f"{VALUE} 00 ff 0a"
    assert "Read-only" in store.run("box", "echo >/run/secrets/new", "--user=0").stderr


@pytest.mark.parametrize("user", [USER])
def test_a_secret_is_in_no_result_and_no_copy(store):
    check = {"test": "cat /run/secrets/plain", "interval": 0.2}
    box = {"name": "box", "image": store.image("busybox"), "healthcheck": check, "state": "healthy", "stop_timeout": 0}
    box["command"] = "sh -c 'cat /run/secrets/plain; sleep 999'"
    results = [store.do("sandbox", **box, secrets=SECRETS)]
    as_list = [{"name": "plain", "content": VALUE, "mode": 0o400}, {"name": "shared", **SECRETS["shared"]}]
    assert not store.do("sandbox", **box, secrets=as_list)["changed"]
    for dry in (True, False):
        results.append(store.do("sandbox", **box, secrets={**SECRETS, "plain": "hunter3"}, check_mode=dry))
        assert results[-1]["actions"] == ["reconfigured", "restarted"]
        assert [each["content"] for each in results[-1]["diff"]["after"]["secrets"]] == ["(new)", "(hidden)"]
    store.do("sandbox", name="box", state="restarted")
    assert store.sh("box", "cat /run/secrets/plain") == "hunter3"
    wait_until(lambda: store.info("box", logs=True)["logs"].count("********") == 3)
    results += [
        store.info("box", logs=True, changes=True),
        store.do("snapshot", sandbox="box", name="one"),
        store.do("image", name="saved", from_sandbox="box", dest=f"{store.state_dir}/saved.tar"),
        store.do("run", image="busybox", command="cat /run/secrets/plain", secrets=SECRETS),
    ]
    assert (results[-1]["stdout"], results[-4]["secret_names"]) == ("********", ["plain", "shared"])
    assert not leaks(str(results))
    holders = store.node.sh('cd "$1"; grep -rlE "hunter|aHVudGVy" . || true', store.state_dir)
    assert holders == "./sandboxes/box/sandbox.json\n"

    store.node.write(f"{store.state_dir}/../key", b"\xff\0key")
    argv = [store.program, "run", f"--secret=k={store.state_dir}/../key", "busybox", "cat", "/run/secrets/k"]
    assert store.node.run(argv, store.user, text=False).stdout == b"\xff\0key"


@pytest.mark.parametrize("user", ["root"])
def test_a_mistake_is_named_without_the_value(store):
    mistakes = [
        ("not a dictionary", "hunter2"),
        ("not a dictionary", ["hunter2"]),
        ("name is not valid", {"../hunter2": "x"}),
        ("key that is not known", {"a": {"hunter2": "x"}}),
        ("has no content", {"a": None}),
        ("must be text", {"a": ["hunter2"]}),
        ("must be text", {"a": 83}),
        ("does not fit", {"a": {"content": "hunter2!", "encoding": "base64"}}),
        ("octal digits", {"a": {"content": "hunter2", "mode": 440}}),
        ("octal digits", {"a": {"content": "hunter2", "mode": "4755"}}),
        ("same name", [{"name": "a", "content": "hunter2"}] * 2),
        ("more than 1 MiB", {"a": "hunter2" * 150_000}),
        ("has no user 'nobody'", {"a": {"content": "hunter2", "owner": "nobody"}}),
    ]
    for message, secrets in mistakes:
        result = store.attempt("sandbox", name="box", image=store.image("busybox"), secrets=secrets)
        assert message in result["msg"]
        assert not leaks(str(result))
    assert "where the secrets go" in store.refused("run", image="host", secrets=SECRETS, tmpfs=["/run/secrets"])
    assert not store.do("sandbox_info")["sandboxes"]
