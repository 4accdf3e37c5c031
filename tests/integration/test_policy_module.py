"""Deploying policies: the module on a node, and its action plugin under real playbooks."""

import json
import secrets

import pytest

from plugins.plugin_utils._policies.definition import from_document

PODMAN = "/usr/share/containers/seccomp.json"


@pytest.fixture
def policies(node, user):
    state_dir = node.new_folder(user)

    def deploy(name, check_mode=False, state="present", **document):
        definition = json.dumps(from_document(document, "test")[0]) if document else None
        options = {"name": name, "state": state, "state_dir": state_dir, "_definition": definition}
        return node.module("seccomp_policy", user, check_mode, **options)

    deploy.files = lambda: sorted(path.name for path in node.path(state_dir).rglob("*.json"))
    return deploy


def changed_lines(result):
    before, after = (set(result["diff"][side].splitlines()) for side in ("before", "after"))
    return sorted(before - after), sorted(after - before)


def compared(call, operator):
    return [{"names": call, "args": [{"index": 0, "op": operator, "value": 40}]}]


@pytest.mark.main_case(user="alice")
def test_a_policys_life(policies):
    assert policies("p", check_mode=True, deny=["ptrace"])["changed"]
    assert "no base 'p'" in json.dumps(policies("child", check_mode=True, base="p")["warnings"])
    assert policies.files() == []

    created = policies("p", deny=["ptrace"])
    assert (created["changed"], created["gained"], created["lost"]) == (True, [], ["ptrace"])
    assert changed_lines(created) == (["ptrace: allow"], ["ptrace: deny (EPERM)"])
    assert "ptrace" in created["policy"]["denied"]
    assert "mount" in created["policy"]["conditional"]
    assert "warnings" not in created
    assert not policies("p", deny=["ptrace"])["changed"]

    replaced = policies("p", allow=["keyctl"], deny=["sync"])
    assert (replaced["changed"], replaced["gained"], replaced["lost"]) == (True, ["keyctl", "ptrace"], ["sync"])

    assert policies("p", check_mode=True, state="absent")["changed"]
    assert policies("p", state="absent")["changed"]
    assert not policies("p", state="absent")["changed"]
    assert policies.files() == ["store.json"]


@pytest.mark.parametrize("user", ["root"])
def test_a_policy_follows_its_base_and_holds_it_in_place(policies):
    policies("parent", deny=["sync"])
    policies("child", base="parent", deny=["tee"])
    policies("parent", deny=["ptrace"])
    child = policies("child", base="parent", deny=["tee"])
    assert not child["changed"]
    assert {"ptrace", "tee", "sync"} & set(child["policy"]["denied"]) == {"ptrace", "tee"}
    assert "in use by the policy child" in policies("parent", state="absent")["msg"]
    assert "parent -> child -> parent" in policies("parent", base="child")["msg"]
    assert "There are: app, child, default, parent, strict, system." in policies("other", base="parnet")["msg"]


@pytest.mark.parametrize("user", ["root"])
def test_what_cannot_work_is_refused_and_the_stored_policy_stays(policies):
    policies("p", deny=["ptrace"])
    assert "denies execve, which the runtime calls" in policies("p", deny=["execve"])["msg"]
    names = ["flock", "fsync", "tee", "dup", "sync", "syncfs", "kill", "pipe2"]
    many = [{"names": names[n % 8], "args": [{"index": 0, "value": 7919**2 * n % 2**32}]} for n in range(200)]
    assert "rules, and the limit is 1000" in policies("p", deny=many)["msg"]
    assert "has no content" in policies("p")["msg"]
    assert "is built in" in policies("default", deny=["ptrace"])["msg"]
    assert "is built in" in policies("unconfined", state="absent")["msg"]
    assert "not a valid policy name" in policies("../p", deny=["ptrace"])["msg"]
    assert not policies("p", deny=["ptrace"])["changed"]


@pytest.mark.parametrize("user", ["root"])
def test_likely_mistakes_get_warnings(policies):
    deny = ["fchmod", "capset", "bpf", {"names": "clone3", "errno": "EIO"}]
    warnings = json.dumps(policies("p", allow=["bpf"], deny=deny)["warnings"])
    for words in ("can do the same with", "denies capset", "Allowing bpf has no effect", "cannot start threads"):
        assert words in warnings


@pytest.mark.parametrize("user", ["root"])
@pytest.mark.parametrize(
    ("document", "mended", "words"),
    [
        ({"deny": "umount"}, {"deny": "umount, umount2"}, "do the same with umount2"),
        ({"deny": "connect", "allow": "@io-uring"}, {"deny": "sync", "allow": "@io-uring"}, "with io_uring_setup"),
        ({"base": "system", "deny": "unshare"}, {"base": "system", "deny": "@namespaces"}, "clone makes namespaces"),
        ({"deny": "signalfd, signalfd4"}, {"deny": "signalfd"}, "denies signalfd4, which catatonit needs"),
        ({"deny": {"names": "rseq", "action": "trap"}}, {"deny": "rseq"}, "denies rseq, which glibc needs"),
        ({"deny": "restart_syscall"}, {"deny": "pause"}, "denies restart_syscall, which the kernel calls"),
        ({"deny": "clock_gettime"}, {"deny": "adjtimex"}, "denies clock_gettime, which glibc calls"),
        ({"deny": "exit, tgkill"}, {"deny": "tkill"}, "denies exit, tgkill, which glibc needs"),
        ({"deny": {"names": "madvise", "action": "kill_process"}}, {"deny": "madvise"}, "denies madvise, which glibc"),
        ({"deny": "setsid"}, {"deny": "getsid"}, "tasks in the sandbox will fail"),
        ({"deny": "statx"}, {"deny": "sync"}, "only with crun"),
        ({"deny": compared("setuid", "lt")}, {"deny": compared("setuid", "gt")}, "evade its condition"),
        ({"allow": compared("socket", "ne")}, {"allow": compared("socket", "eq")}, "evade its condition"),
    ],
)
def test_a_policy_that_holds_less_than_it_seems_to_gets_a_warning(policies, document, mended, words):
    assert words in json.dumps(policies("p", check_mode=True, **document)["warnings"])
    assert "warnings" not in policies("p", check_mode=True, **mended)


def test_files_templates_and_mistakes_in_a_playbook(node):
    controller = node.controller(user="alice")
    text = node.path(PODMAN).read_text()
    files, templates = controller.folder / "files", controller.folder / "templates"
    files.mkdir()
    templates.mkdir()
    (files / "bom.json").write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    (files / "wide.json").write_bytes(text.encode("utf-16"))
    (files / "typo.yml").write_text("deny: ['{{ 6 * 7 }}', ptrase]\n")
    (templates / "calls.j2").write_text("{% for call in unwanted %}\n  - {{ call }}\n{% endfor %}\n")
    (templates / "p.yml.j2").write_bytes("deny:\r\n{% include 'calls.j2' %}\r\n".encode("utf-16"))
    (templates / "p.json.j2").write_text('{"deny": {{ unwanted | to_json }}}')
    name = secrets.token_hex(4)

    def task(title, **options):
        return {"name": title, "cordon.linux.seccomp_policy": {"name": name, **options}, "ignore_errors": True}

    tasks = [
        task("on the node", src=PODMAN, remote_src=True),
        task("bom", src="bom.json"),
        task("wide", src="wide.json"),
        task("template", src="p.yml.j2"),
        task("json template", src="p.json.j2"),
        task("inline", base="default", deny="{{ unwanted }}"),
        task("typo", src="typo.yml"),
        task("missing", src="missing.json"),
        task("large", src="/usr/bin/python3", remote_src=True),
        task("both", src="bom.json", deny=["bpf"]),
        task("remove", state="absent"),
    ]
    run = controller.tasks(tasks, "--diff", variables={"unwanted": ["ptrace", "sync"]})
    assert run.changed == ["on the node", "template", "remove"]
    assert [run[each]["policy"]["base"] for each in ("bom", "wide")] == [None, None]
    assert all({"ptrace", "sync"} <= set(run[each]["policy"]["denied"]) for each in ("json template", "inline"))
    assert "+ptrace: deny (EPERM)" in run.stdout
    assert "WARNING" not in run.output
    assert "deny[0]: '{{ 6 * 7 }}' is not" in run["typo"]["msg"]
    assert "deny[1]: 'ptrase' is not a system call or a group. Did you mean 'ptrace'?" in run["typo"]["msg"]
    assert "Could not find or access 'missing.json'" in run["missing"]["msg"]
    assert "not a file of up to 1024 KiB" in run["large"]["msg"]
    assert "mutually exclusive" in run["both"]["msg"]
