"""What compiled filters answer, found by running the BPF that the real libseccomp makes of them."""

import ctypes
import errno
import operator
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, example, given, reject, settings
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._policies import builtin, calls, gvisor, libseccomp, oci, overlaps, rules
from plugins.module_utils._policies.setuid import forbid_setuid
from tests.support.filters import (
    ALLOWED,
    COMPAT,
    ENOSYS,
    EPERM,
    HIGH,
    KILLED,
    LIBRARY,
    NATIVE,
    NEWUSER,
    PODMAN,
    TIOCSTI,
    Filter,
    compiled,
    profile,
    refused,
)


def test_every_call_that_libseccomp_knows_has_a_name_and_one_group():
    resolve = LIBRARY["seccomp_syscall_resolve_num_arch"]
    resolve.restype = ctypes.c_char_p
    for arch, known in {
        "x86_64": calls.NATIVE,
        "aarch64": calls.NATIVE,
        "x86": calls.KNOWN,
        "arm": calls.KNOWN,
    }.items():
        names = {resolve(LIBRARY.seccomp_arch_resolve_name(arch.encode()), number) for number in range(470)} - {None}
        assert len(names) > 250
        assert {name.decode() for name in names} <= known
    assert sum(map(len, calls.GROUPS.values())) == len(calls.NATIVE)
    assert {*calls.RECENT, *calls.VARIANTS_32BIT} <= calls.NATIVE
    numbered = {name: LIBRARY.seccomp_syscall_resolve_name(name.encode()) for name in calls.NUMBERS}
    assert {name: number for name, number in numbered.items() if number > 0}.items() <= calls.NUMBERS.items()
    assert numbered["futex_waitv"] > 0


def test_the_manual_lists_every_group():
    manual = (Path(__file__).parents[2] / "plugins/doc_fragments/seccomp.py").read_text()
    assert [group for group in calls.GROUPS if f"V({group})" not in manual] == []


@pytest.mark.parametrize("name", ["default", "strict", "app"])
def test_ordinary_builtins_refuse_the_risky_calls(name):
    answer = Filter(compiled(name))
    for call in ("mount", "fsopen", "setns", "keyctl", "bpf", "io_uring_setup", "userfaultfd", "perf_event_open"):
        assert answer(call) == EPERM, call
    assert answer("clone", NEWUSER | 17) == answer("unshare", NEWUSER) == EPERM
    assert answer("clone", 0x3D0F00) == answer("unshare", 0x200) == answer("read") == ALLOWED
    assert answer("ioctl", 0, TIOCSTI) == answer("ioctl", 0, HIGH | TIOCSTI) == EPERM
    assert answer("ioctl", 0, TIOCSTI + 1) == ALLOWED
    assert [family for family in range(64) if answer("socket", family) == ALLOWED] == [1, 2, 10, 16]
    assert answer("socket", HIGH | 40) == refused(errno.EAFNOSUPPORT)
    assert answer("clone3") == answer(1000) == ENOSYS
    assert answer("ptrace") == (ALLOWED if name == "default" else EPERM)
    assert answer("read", arch=COMPAT) == KILLED


def test_calls_follow_capabilities():
    answer = Filter(compiled("default", ["CAP_SYS_ADMIN", "CAP_NET_RAW"]))
    assert {answer("mount"), answer("clone", NEWUSER), answer("clone3"), answer("socket", 17)} == {ALLOWED}
    assert answer("chroot") == answer("keyctl") == answer("ioctl", 0, TIOCSTI) == EPERM


@pytest.mark.parametrize("name", builtin.NAMES)
def test_builtins_compile_for_aarch64(name, monkeypatch):
    here = os.uname()
    monkeypatch.setattr(os, "uname", lambda: os.uname_result((*here[:4], "aarch64")))
    seccomp = compiled(name)
    assert seccomp["architectures"] == ["SCMP_ARCH_AARCH64"]
    answer = Filter({**seccomp, "architectures": ["native", "SCMP_ARCH_AARCH64"][: 1 + (NATIVE != "aarch64")]})
    assert answer("openat", arch="aarch64") == answer("ppoll", arch="aarch64") == ALLOWED
    assert answer("ioctl", 0, TIOCSTI, arch="aarch64") == answer("kexec_load", arch="aarch64") == EPERM


@pytest.mark.parametrize("base", builtin.NAMES)
def test_32bit_programs_get_the_same_rules(base):
    answer = Filter(compiled({"base": base, "deny": ["chown"], "allow_32bit": True}))
    assert answer("mmap2", arch=COMPAT) == answer("ioctl", 0, 1, arch=COMPAT) == ALLOWED
    assert answer("chown32", arch=COMPAT) == answer("ioctl", 0, TIOCSTI, arch=COMPAT) == EPERM


def test_deny_wins_over_allow_and_the_narrower_denial_gives_the_errno():
    deny = ["@chown", "pivot_root", {"names": "fchown", "errno": "EROFS"}]
    answer = Filter(compiled({"allow": ["@mount", "@namespaces"], "deny": deny}))
    assert answer("mount") == answer("clone", NEWUSER) == answer("clone3") == ALLOWED
    assert answer("pivot_root") == answer("fchownat") == EPERM
    assert answer("fchown") == refused(errno.EROFS)


def test_a_limit_on_clone_closes_clone3():
    assert Filter(compiled("system"))("clone3") == ALLOWED
    assert Filter(compiled({"base": "system", "deny": ["@namespaces"]}))("clone3") == ENOSYS
    assert Filter(compiled({"base": "system", "deny": ["clone3"]}))("clone3") == ENOSYS


@pytest.mark.parametrize("capabilities", [[], ["CAP_SYS_ADMIN", "CAP_AUDIT_WRITE", "CAP_SYS_CHROOT"]])
def test_podmans_profile_answers_as_it_does_in_podman(capabilities):
    ours = compiled(PODMAN, capabilities)
    go_name = {"x86_64": "amd64", "aarch64": "arm64"}[NATIVE]
    as_podman_passes_it = [
        {**rule, "args": rule["args"] or []}
        for rule in PODMAN["syscalls"]
        if set(rule["includes"].get("caps", [])) <= set(capabilities)
        and not set(rule["excludes"].get("caps", [])) & set(capabilities)
        and go_name in rule["includes"].get("arches", [go_name])
    ]
    answer, expected = Filter(ours), Filter({**ours, "syscalls": as_podman_passes_it})
    for arch in (NATIVE, COMPAT):
        for number in range(470):
            for args in [(0, 0, 0), (2, 1, 0), (16, 3, 0), (16, 3, 9), (1, 1, 9), (0x40000, 0, 0)]:
                assert answer(number, *args, arch=arch) == expected(number, *args, arch=arch), (arch, number, args)


def test_includes_and_excludes():
    def applies(**when):
        rule = {"name": "ptrace", "action": "SCMP_ACT_ALLOW", **when}
        return Filter(compiled(profile("SCMP_ACT_ERRNO", rule), ["CAP_KILL"]))("ptrace") == ALLOWED

    assert applies(includes={"minKernel": "4.8", "caps": ["CAP_KILL"], "arches": ["amd64", "arm64"]})
    assert applies(excludes={"minKernel": "99.0", "caps": ["CAP_BPF"], "arches": ["s390x"]})
    for unmet in ({"minKernel": "99.0"}, {"caps": ["CAP_KILL", "CAP_BPF"]}, {"arches": ["s390x"]}):
        assert not applies(includes=unmet)
    for met in ({"minKernel": "4.8"}, {"caps": ["CAP_KILL", "CAP_BPF"]}, {"arches": ["amd64", "arm64"]}):
        assert not applies(excludes=met)


def test_calls_newer_than_a_profile_get_enosys():
    answer = Filter(compiled(profile("SCMP_ACT_ERRNO", {"names": ["read", "openat2"], "action": "SCMP_ACT_ALLOW"})))
    assert answer("faccessat2") == answer("clone3") == ENOSYS
    assert answer("io_uring_setup") == answer("mount") == EPERM


def test_a_denial_that_libseccomp_would_skip_is_an_error():
    policy = {**profile(rules.ALLOW, rules.rule(["from_the_future"], rules.ERRNO)), "architectures": [], "flags": []}
    with pytest.raises(CordonError, match="libseccomp does not know from_the_future"):
        oci.to_oci(policy, [])
    assert oci.to_oci({**policy, "defaultAction": rules.KILL_PROCESS}, [])


def test_the_kernel_is_asked_for_its_calls_whatever_its_version(monkeypatch):
    """RHEL 9 calls its kernel 5.14 and gives it later calls, which its libseccomp does not know."""
    here = os.uname()
    monkeypatch.setattr(os, "uname", lambda: os.uname_result((*here[:2], "5.14.0-503.el9", *here[3:])))
    monkeypatch.setattr(libseccomp, "unknown", lambda names: [name for name in names if name == "fchmodat2"])
    monkeypatch.setitem(calls.NUMBERS, "fchmodat2", calls.NUMBERS["openat2"])  # Which every usable kernel has.
    with pytest.raises(CordonError, match=r"refuse set-user-ID files.*does not know fchmodat2"):
        forbid_setuid(None)
    monkeypatch.setitem(calls.NUMBERS, "fchmodat2", 1000)
    assert Filter(forbid_setuid(None))("fchmod", 3, 0o4755) == EPERM


@pytest.mark.parametrize("architectures", [[], [COMPAT]])
@pytest.mark.parametrize("default", ["errno", "allow"])
def test_ranges_with_gaps_are_enforced_exactly(default, architectures):
    ranges = [("lt", 5), ("eq", 6), ("gt", 7)] if default == "errno" else [("le", 5), ("eq", 7), ("ge", 300)]
    action, matched, other = ("allow", ALLOWED, EPERM) if default == "errno" else ("errno", EPERM, ALLOWED)
    listed = [flock(action, (0, *each)) for each in ranges]
    answer = Filter(compiled(profile(default, *listed, architectures=architectures)))
    for value in [*range(600), 2**31, HIGH - 1]:
        expected = matched if any(COMPARE[op](value, bound) for op, bound in ranges) else other
        assert answer("flock", value) == expected, value
        if architectures and (default == "errno" or expected == EPERM):
            assert answer("flock", value, arch=COMPAT) == expected, value


VALUES = [0, 1, 2, 3, 8, 9, 0xFFFFFFFF, HIGH, HIGH | 2, 2**64 - 1]
COMPARE = {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")}
conditions = st.fixed_dictionaries(
    {
        "index": st.integers(0, 1),
        "op": st.sampled_from([*COMPARE, "masked_eq"]),
        "value": st.sampled_from(VALUES),
        "valueTwo": st.sampled_from(VALUES),
    }
)
actions = st.sampled_from(["allow", "errno", "trap"])
random_rules = st.fixed_dictionaries(
    {
        "name": st.just("flock"),
        "action": actions,
        "args": st.lists(conditions, max_size=2, unique_by=lambda c: c["index"]),
    }
)


def flock(action, *args):
    args = [{"index": index, "op": op, "value": value} for index, op, value in args]
    return {"name": "flock", "action": action, "args": args}


def holds(condition, args, widened):
    argument, value = args[condition["index"]], condition["value"]
    if condition["op"] == "masked_eq":
        return argument & value == condition["valueTwo"] & value
    if condition["op"] == "eq" and widened and value < HIGH:
        argument %= HIGH
    return COMPARE[condition["op"]](argument, value)


@pytest.fixture(params=["by argument", "by bit"])
def either_tree(request, monkeypatch):
    def give_up(*_):
        raise CordonError("Too intricate.")

    if request.param == "by bit":
        monkeypatch.setattr(overlaps._Tree, "leaves", give_up)


@example("errno", [flock("allow", (0, "lt", 3)), flock("allow", (0, "eq", 8)), flock("allow", (0, "gt", 9))], False)
@example("allow", [flock("errno", (0, "lt", 1)), flock("errno", (0, "lt", HIGH))], False)
@example("allow", [flock("errno", (0, "ne", 8), (1, "ne", 3)), flock("trap", (1, "eq", 2))], True)
@example("errno", [flock("trap", (0, "eq", 8), (1, "eq", 2)), flock("trap", (1, "ne", 2))], False)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(actions, st.lists(random_rules, min_size=1, max_size=4), st.booleans())
def test_the_strictest_matching_rule_decides(either_tree, default, listed, with_32bit):
    architectures = [COMPAT] if with_32bit else []
    try:
        answer = Filter(compiled(profile(default, *listed, architectures=architectures)))
    except CordonError:
        reject()
    codes = {"trap": 0x30000, "errno": EPERM, "allow": ALLOWED}
    exceptions = default == "allow" or any(rule["action"] == "allow" and not rule["args"] for rule in listed)
    for args in ((first, second) for first in VALUES for second in VALUES):
        matching = {
            rule["action"]
            for rule in listed
            if all(holds(c, args, exceptions and rule["action"] != "allow") for c in rule["args"])
        }
        expected = codes[next((action for action in codes if action in matching), default)]
        if not with_32bit:
            assert answer("flock", *args) == expected, args
        elif expected != ALLOWED:
            assert answer("flock", *args) != ALLOWED, args
            if matching and max(args) < HIGH:
                assert answer("flock", *args, arch=COMPAT) != ALLOWED, args


@pytest.mark.parametrize("document", [None, "default", "system", PODMAN], ids=["none", "default", "system", "podman"])
def test_forbid_setuid(document):
    seccomp = forbid_setuid(document and compiled(document))
    answer = Filter(seccomp)
    for arch in (NATIVE, COMPAT)[: len(seccomp["architectures"])]:
        modes = {"fchmod": (3,), "fchmodat": (3, 0), "mknodat": (3, 0), "openat": (3, 0, os.O_CREAT)}
        if arch != "aarch64":
            modes.update(chmod=(0,), creat=(0,), mknod=(0,), open=(0, 0o20200002))
        for call, leading in modes.items():
            assert answer(call, *leading, 0o1777, arch=arch) == ALLOWED, call
            assert {answer(call, *leading, mode, arch=arch) for mode in (0o4755, 0o2755, HIGH | 0o6000)} == {EPERM}
        assert answer("openat", 3, 0, os.O_RDONLY, 0o7777, arch=arch) == ALLOWED
        assert answer("fchmodat2", 3, 0, 0o4755, arch=arch) != ALLOWED
        assert answer("openat2", arch=arch) == answer("io_uring_setup", arch=arch) == ENOSYS


def test_forbid_setuid_opens_nothing_and_refuses_what_it_cannot_promise():
    answer = Filter(forbid_setuid(compiled({"deny": [{"names": "fchmod", "errno": "EROFS"}]})))
    assert answer("fchmod", 3, 0o644) == refused(errno.EROFS)
    assert answer("ioctl", 0, TIOCSTI) == answer("clone", NEWUSER) == EPERM
    with pytest.raises(CordonError, match="cannot be made to refuse set-user-ID"):
        forbid_setuid(compiled(profile("trace")))


def test_gvisor_says_what_it_cannot_enforce():
    assert gvisor.adapt(compiled("strict"))[1] == []
    deny = [{"names": "sync", "errno": "EROFS"}, {"names": "tee", "action": "kill_process"}]
    document = {"base": "strict", "deny": deny, "allow": [{"names": "ptrace", "action": "log"}]}
    adapted, notes = gvisor.adapt(compiled(document))
    assert {rule["action"] for rule in adapted["syscalls"]} == {rules.ALLOW, rules.ERRNO, rules.KILL_THREAD}
    for words, note in zip(
        ["cannot log", "only the calling thread", "errno, to sync", "Deny ptrace"], notes, strict=True
    ):
        assert words in note
