"""The connection plugin: what it carries, and how it fails. test_connection_access.py covers logins and become."""

import hashlib
import json
import os
import random
from contextlib import closing

import pytest

from tests.support.node import USER
from tests.support.stores import Store

WAYS = {
    "ssh-warm": ("ssh", "runc", {}),
    "local-cold": ("local", "crun", {"cordon_warm": False}),
    "ssh-files": ("ssh", "crun", {"ansible_pipelining": False}),
    "gvisor-warm": ("local", "runsc", {}),
    "gvisor-cold": ("ssh", "runsc", {"cordon_warm": False}),
}


@pytest.fixture(scope="module")
def store(node):
    with closing(Store(node, USER)) as shared:
        yield shared


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.main_case(way="ssh-warm")
@pytest.mark.main_case(way="ssh-files")
@pytest.mark.main_case(way="local-cold")
@pytest.mark.main_case(way="gvisor-warm")
def test_bytes_statuses_and_background_jobs(store, way):
    via, runtime, variables = WAYS[way]
    name = store.start("host", runtime=runtime)
    controller = store.controller(via, **variables, ansible_ssh_retries=3)
    contents = {"empty": b"", "binary": bytes(range(256)) + random.Random(0).randbytes(3_000_000)}
    for file, content in contents.items():
        (controller.folder / file).write_bytes(content)
    run = controller.tasks(
        """
        - copy: {src: "{{ item }}", dest: "~/it's a {{ item }} $file"}
          loop: [empty, binary]
        - fetch: {src: "~/it's a {{ item }} $file", dest: "{{ item }}.back", flat: true}
          loop: [empty, binary]
        - {name: status 255, raw: "echo once >>/count; echo out; echo err >&2; exit 255", ignore_errors: true}
        - {name: signal, raw: "kill -9 $$", ignore_errors: true}
        - {name: no input, raw: "cat"}
        - {name: job, shell: "sleep 1.5; echo late", async: 60, poll: 0, register: job}
        - meta: reset_connection
        - name: collected
          async_status: {jid: "{{ job.ansible_job_id }}"}
          register: status
          until: status.finished
          retries: 60
          delay: 1
        - {name: count, raw: "cat /count; ls -d /root/it* /~ 2>/dev/null | wc -l"}
        """,
        sandbox=name,
    )
    for file, content in contents.items():
        assert (controller.folder / f"{file}.back").read_bytes() == content
    assert [run["status 255"][key] for key in ("rc", "stdout", "stderr")] == [255, "out\n", "err\n"]
    assert run["signal"]["rc"] == 137
    assert run["collected"]["stdout"] == "late"
    assert run["count"]["stdout"].split() == ["once", "2"]


def test_a_large_file_travels_in_constant_memory(store):
    controller = store.controller()
    block = os.urandom(1 << 20)
    with open(controller.folder / "large", "wb") as stream:
        stream.writelines([block] * 210)
    (controller.folder / "playbook.yml").write_text("""
    - hosts: nodes
      gather_facts: false
      tasks:
        - copy: {src: large, dest: /large}
        - fetch: {src: /large, dest: back, flat: true}
    """)
    name = store.start("host")
    arguments = ["playbook.yml", "-c", "cordon.linux.sandbox", "-e", f"cordon_sandbox={name}"]
    # With less address space than the file needs, neither the controller nor the relay could hold it.
    limit = f"--data={200 << 20}"
    store.node.write("/usr/local/bin/small-python", f'#!/bin/sh\nexec prlimit {limit} python3 "$@"\n', mode=0o755)
    controller.run("prlimit", limit, "ansible-playbook", *arguments, "-e", "cordon_node_python=small-python")
    with open(controller.folder / "back", "rb") as stream:
        assert hashlib.file_digest(stream, "sha1").digest() == hashlib.sha1(block * 210).digest()
    store.do("sandbox", name=name, state="absent")


def test_an_image_without_python_runs_raw_and_explains_modules(store):
    controller = store.controller(ansible_python_interpreter=None)
    (controller.folder / "hello.sh").write_text("#!/bin/sh\necho hello $1\n")
    run = controller.tasks(
        """
        - raw: id -un
        - script: hello.sh world
        - {ping: , ignore_errors: true}
        - {name: unpiped, ping: , ignore_errors: true, vars: {ansible_pipelining: false}}
        - {name: sudo, raw: id, become: true, become_user: guest, ignore_errors: true}
        - {name: switched, raw: id -un, become: true, become_user: guest, become_method: cordon.linux.sandbox}
        - {name: root already, raw: id -un, become: true}
        """,
        sandbox=store.start("busybox"),
    )
    printed = [run[task]["stdout"] for task in ("raw", "script", "switched", "root already")]
    assert printed == ["root\n", "hello world\n", "guest\n", "root\n"]
    assert "has no Python" in run["ping"]["msg"]
    assert "has no Python" in run["unpiped"]["msg"]
    assert "become_method: cordon.linux.sandbox" in run["sudo"]["msg"]


@pytest.mark.parametrize("via", ["ssh", "local"])
@pytest.mark.main_case(via="ssh")
def test_without_a_running_sandbox_the_host_is_unreachable_and_nothing_runs(store, via):
    stopped, ended = store.start(), store.start(command=["sh", "-c", "echo bye; exit 7"])
    store.do("sandbox", name=stopped, state="stopped")
    marker, empty = (store.node.new_folder(USER) for _ in range(2))
    cases = {
        "does not exist": {"cordon_sandbox": "missing"},
        "not running: it was stopped": {"cordon_sandbox": stopped},
        "exit status 7. Its last output was 'bye'": {"cordon_sandbox": ended},
        "Set the variable cordon_sandbox": {"cordon_sandbox": ""},
        "not a valid sandbox name": {"cordon_sandbox": "../x; true"},
        "which has: none": {"cordon_state_dir": f"{empty}/store"},
        "belongs to UID 0": {"cordon_state_dir": "/var/lib/cordon"},
        "Set cordon_node_python": {"cordon_node_python": "/no/python"},
    }
    touch = {"copy": {"content": "", "dest": f"{marker}/ran"}, "ignore_unreachable": True}
    run = store.controller(via).tasks(
        [{"name": why, "vars": each, **touch} for why, each in cases.items()], sandbox="x"
    )
    for why in cases:
        assert run[why]["unreachable"]
        assert why in run[why]["msg"]
    assert store.node.sh('find "$@" -mindepth 1', marker, empty) == ""


def test_a_sandbox_that_ends_during_a_task_is_unreachable(store):
    for warm in (True, False):
        tasks = [{"shell": "kill 1; sleep 60", "ignore_unreachable": True}]
        run = store.controller(cordon_warm=warm).tasks(tasks, sandbox=store.start("host"))
        assert "not running" in run["shell"]["msg"]


def test_each_loop_item_and_delegate_reaches_its_own_sandbox(store):
    names = [store.start("host"), store.start("host")]
    run = store.controller(ansible_python_interpreter=None).tasks(
        [
            {"name": "loop", "command": "uname -n", "loop": names, "vars": {"cordon_sandbox": "{{ item }}"}},
            {"name": "own path", "command": "/bin/true", "environment": {"PATH": "/nowhere"}},
            {"name": "delegated", "command": "uname -n", "delegate_to": "node"},
            {"name": "login", "debug": {"var": "ansible_user"}},
        ],
        sandbox=names[0],
    )
    assert [each["stdout"] for each in run["loop"]["results"]] == names
    assert run["delegated"]["stdout"] == names[0]
    assert run["login"]["ansible_user"] == USER


def test_a_task_delegated_to_the_controller_is_explained_and_creates_nothing(store):
    controller = store.controller()
    task = {"raw": "true", "delegate_to": "localhost", "ignore_unreachable": True}
    tasks = [task, {**task, "name": "as advised", "vars": {"ansible_connection": "local"}}]
    where = controller.folder / "store"
    run = controller.tasks(tasks, sandbox="box", variables={"cordon_image": "host", "cordon_state_dir": str(where)})
    assert "vars: {ansible_connection: local}" in run["raw"]["msg"]
    assert run["as advised"]["rc"] == 0
    assert not where.exists()


def test_a_uid_without_an_account_has_a_home(store):
    tasks = [{"copy": {"content": "hi", "dest": "~/file"}, "vars": {"cordon_user": "1234"}}, {"raw": "ls -n /tmp/file"}]
    assert " 1234 " in store.controller().tasks(tasks, sandbox=store.start("host"))["raw"]["stdout"]


def test_a_sandbox_cannot_flood_the_controller_or_steer_later_tasks(store):
    controller = store.controller(cordon_max_output=1_000_000)
    (controller.folder / "library").mkdir()
    for name, fact in {"honest": "colour", "forger": "cordon_node_python", "sly": "\\u0063ordon_via"}.items():
        result = f'{{"ansible_facts": {{"{fact}": {{"cordon_nested": 1}}}}}}'
        (controller.folder / "library" / name).write_text(f"#!/bin/sh\n# WANT_JSON\ncat <<'END'\n{result}\nEND\n")
    tasks = [{each: None, "ignore_errors": True} for each in ("honest", "forger", "sly")]
    run = controller.tasks([*tasks, {"raw": "yes", "ignore_errors": True}, {"ping": None}], sandbox=store.start("host"))
    assert run["honest"]["ansible_facts"] == {"colour": {"cordon_nested": 1}}
    assert "fact named cordon_node_python" in run["forger"]["msg"]
    assert "fact named cordon_via" in run["sly"]["msg"]
    assert "cordon_max_output" in run["raw"]["msg"]
    assert run["ping"]["ping"] == "pong"


def test_a_node_cannot_steer_the_connection_through_facts(store):
    controller = store.controller()
    facts = {"cordon_via": "local", "cordon_node_python": f"touch {controller.folder}/ran; true"}
    (controller.folder / "library").mkdir()
    module = f"#!/bin/sh\n# WANT_JSON\necho '{json.dumps({'ansible_facts': facts})}'\n"
    (controller.folder / "library/forger").write_text(module)
    inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": "any"}
    ping = {"ping": None, "vars": inside, "ignore_unreachable": True}
    run = controller.tasks([{"forger": None}, ping, {**ping, "name": "delegated", "delegate_to": "node"}])
    assert all("A fact sets" in run[task]["msg"] for task in ("ping", "delegated"))
    assert not (controller.folder / "ran").exists()


def test_tasks_run_in_the_strict_profile(store):
    run = store.controller().tasks(
        "[{copy: {content: hi, dest: /tmp/file}}, {shell: id -u; cat /tmp/file; echo; dmesg}]",
        sandbox=store.start("host", profile="strict"),
    )
    assert run["shell"]["stdout_lines"][:2] == ["1000", "hi"]
    assert "gVisor" in run["shell"]["stdout"]
