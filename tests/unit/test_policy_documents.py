"""Reading and validating policy documents on the controller."""

import errno
import json
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.plugin_utils import _documents
from plugins.plugin_utils._policies import values
from plugins.plugin_utils._policies.definition import from_document

PODMAN = Path("/usr/share/containers/seccomp.json").read_text()
DERIVED = "# Zoë's policy\nbase: default\ndeny:\n  - ptrace\n  - {names: ['@chown'], errno: EACCES}\n"


def load(content, source="policy.yml"):
    content = content.encode() if isinstance(content, str) else content
    return from_document(_documents.parse(_documents.decode(content, source), source), source)


def allowing(*syscalls, **more):
    return json.dumps({"defaultAction": "SCMP_ACT_ALLOW", "syscalls": syscalls, **more})


@pytest.mark.parametrize("text", [PODMAN, DERIVED], ids=["json", "yaml"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_any_encoding_and_line_end_gives_the_same_policy(text, encoding):
    assert load(text.replace("\n", "\r\n").encode(encoding)) == load(text)


def test_a_profile_may_be_yaml_or_part_of_a_runtime_config():
    profile = json.loads(PODMAN)
    definition, warnings = load(PODMAN, "podman.json")
    assert warnings == []
    assert load(yaml.safe_dump(profile))[0] == definition
    assert load(json.dumps({"ociVersion": "1.0.2", "linux": {"seccomp": profile}}))[0] == definition


def test_case_spacing_and_order_mean_nothing():
    assert load("Deny: [{Name: '@CHOWN', errno: eacces}, ' Ptrace ']") == load(DERIVED)
    assert load("deny: ptrace, bpf") == load("deny: [bpf, ptrace]")


def test_errnos_have_linuxs_numbers():
    assert {name: values.errno(name) for name in errno.errorcode.values()} == {
        name: number for number, name in errno.errorcode.items()
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("deny: [bpf, ptrase]", "deny[1]: 'ptrase' is not a system call or a group. Did you mean 'ptrace'?"),
        ("allow: [keyring]", "allow[0]: 'keyring' is not a system call or a group. Did you mean '@keyring'?"),
        ("base: default\ndenny: [bpf]", "denny: unknown key. Did you mean 'deny'?"),
        ("deny: [{names: bpf, errno: EACCESS}]", "deny[0].errno: 'EACCESS' is not an errno. Did you mean 'EACCES'?"),
        ("deny: [{names: bpf, action: allow}]", "deny[0].action: choose from errno, trap"),
        ("deny: [{names: bpf, args: [{index: 6, value: 1}]}]", "deny[0].args[0].index: expected a whole number"),
        ("deny: [{names: bpf, args: [{index: 0, mask: 1, value: 2}]}]", "deny[0].args[0]: this can never hold"),
        ("deny: [{names: '@mount', args: [{index: 0, value: 1}]}]", "deny[0].args: the calls of a group"),
        ("deny: [{errno: EPERM}]", "deny[0]: an entry needs names"),
        ("base: ../x", "base: '../x' is not a valid policy name"),
        ("deny: [bpf]\ndeny: [ptrace]", "line 2, column 1: not valid YAML: the key 'deny' is given twice"),
        ("deny: [bpf]\nDeny: [ptrace]", "Deny: this key is given twice"),
        ('{"deny": ["bpf"], "deny": []}', "the key 'deny' is given twice"),
        ("deny:\n  - @mount", "starts with @ in quotes"),
        ("deny: &loop [*loop]", "more than the limit of 50000 values"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(" " * 2**20 + "{}", "larger than the limit of 1024 KiB", id="large"),
        ("# nothing\n", "is empty"),
        ("[ptrace]", "top level: expected keys and values"),
        (DERIVED.encode("cp1252"), "line 1: the byte 0xeb is not valid UTF-8. Save the file as UTF-8."),
        (allowing({"names": ["bpf", "mont"], "action": "SCMP_ACT_ERRNO"}), "syscalls[0].names[1]: 'mont' is not"),
        (allowing({"name": "bpf", "action": "SCMP_ACT_ERNO"}), "Did you mean 'SCMP_ACT_ERRNO'?"),
        (allowing({"name": "bpf", "action": "SCMP_ACT_NOTIFY"}), "needs an agent"),
        (allowing({"name": "bpf", "action": "kill", "arg": []}), "syscalls[0].arg: unknown key. Did you mean 'args'?"),
        (allowing({"name": "bpf", "action": "kill", "includes": {"caps": ["CAP_SYSADMIN"]}}), "'CAP_SYS_ADMIN'?"),
        (allowing({"name": "bpf", "action": "kill", "includes": {"arches": ["amd46"]}}), "Did you mean 'amd64'?"),
        (allowing({"name": "bpf", "action": "kill", "includes": {"minKernel": 5.1}}), "a kernel release in quotes"),
        (allowing(deny=["bpf"]), "deny: unknown key"),
        ("syscalls: []", "defaultAction: required key not provided"),
    ],
)
def test_a_mistake_is_named(content, message):
    with pytest.raises(CordonError) as raised:
        load(content)
    assert message in str(raised.value)
    assert "policy.yml" in str(raised.value)


def test_broken_json_is_placed():
    with pytest.raises(CordonError, match=r"p\.json, line 2, column \d+: not valid JSON"):
        load('{"defaultAction": "SCMP_ACT_ALLOW",\n // why\n}', "p.json")


def test_a_profile_may_allow_a_call_that_is_newer_than_ours():
    definition, warnings = load(allowing({"names": ["read", "openat3"], "action": "SCMP_ACT_ALLOW"}))
    assert definition["syscalls"][0]["names"] == ["read", "openat3"]
    assert len(warnings) == 1
    assert "syscalls[0].names[1]: 'openat3'" in warnings[0]


WORDS = """base allow deny allow_32bit defaultAction syscalls names name action args index op value mask errno includes
    caps archMap ociVersion linux seccomp ptrace @mount kill eq masked_eq EPERM 0x10"""
words = st.sampled_from(WORDS.split())
documents = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | words,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=4),
)


@given(documents.map(yaml.safe_dump) | documents.map(lambda each: yaml.safe_dump({"deny": each})) | st.binary())
def test_any_input_gives_a_policy_or_a_message(content):
    try:
        outcome = json.dumps(load(content)[0]["syscalls"])
    except CordonError as error:
        outcome = str(error)
    assert outcome.startswith("[") or "policy.yml" in outcome


def test_a_profile_may_carry_notes_under_keys_of_its_own():
    rule = {"names": ["bpf"], "action": "SCMP_ACT_ERRNO"}
    noted = {**rule, "_why": "risky", "x-owner": "ops", "Reason": "audit"}
    assert from_document({"defaultAction": "SCMP_ACT_ALLOW", "_review": {}, "syscalls": [noted]}, "p") == from_document(
        {"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [rule]}, "p"
    )
