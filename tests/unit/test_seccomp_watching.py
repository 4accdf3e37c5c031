"""The filters of the modes explain and learn, and what their listener decides and records."""

import errno
import itertools
import os

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._keeper import recorder, tally
from plugins.module_utils._kernel.notices import Notice
from plugins.module_utils._policies import calls, export, learned, libseccomp, needs, review, watching
from plugins.module_utils._policies.setuid import forbid_setuid
from tests.support.filters import (
    ALLOWED,
    COMPAT,
    ENOSYS,
    HIGH,
    LIBRARY,
    NATIVE,
    NEWUSER,
    PODMAN,
    TIOCSTI,
    Filter,
    compiled,
    profile,
    refused,
    resolved,
)

ANNOUNCED = 0x7FC00000
ARGUMENTS = [(0, 0, 0), (40, TIOCSTI, 0o4755), (NEWUSER, 0o6000, 0o100, 0o4000), (HIGH | 2, 1, 9)]
POLICIES = {
    "default": lambda: compiled("default"),
    "guarded": lambda: forbid_setuid(compiled("default")),
    "podman": lambda: compiled(PODMAN),
    "denylist": lambda: compiled(profile("allow", {"names": ["sync", "bind"], "action": "errno", "errno": "EROFS"})),
    "learned": lambda: compiled(export.as_profile(learned.narrowed(resolved("default"), ["socket"]), [])),
    "killing": lambda: compiled({"deny": [{"names": "sync", "action": "kill_process"}], "allow_32bit": True}),
}


class Listener:
    def __init__(self, folder, seccomp, learns=True, guards_setuid=False):
        self.folder, self.filters = folder, watching.filters(seccomp, learns)
        self.files = [os.open(folder / name, os.O_RDWR | os.O_CREAT) for name in (tally.USED, tally.DENIED)]
        plan = {**self.filters._asdict(), "guards_setuid": guards_setuid}
        self.recorder = recorder.Recorder(plan, *map(tally.Tally, self.files))

    def __call__(self, call, *args, arch=NATIVE):
        """The answer, as a filter's code."""
        token = LIBRARY.seccomp_arch_resolve_name(arch.encode())
        number = call if isinstance(call, int) else LIBRARY.seccomp_syscall_resolve_name_arch(token, call.encode())
        notice = Notice(0, os.getpid(), number, token % HIGH, (*args, *[0] * (6 - len(args))))
        answer = self.recorder.decide(notice, "command")
        return ALLOWED if answer is None else refused(answer)

    def denied(self):
        return [each.subject for each in tally.read(self.folder, tally.DENIED)]


@pytest.mark.parametrize("learns", [False, True], ids=["explain", "learn"])
@pytest.mark.parametrize("policy", POLICIES)
def test_every_call_gets_the_answer_that_enforce_gives(tmp_path, policy, learns):
    seccomp = POLICIES[policy]()
    listener = Listener(tmp_path, seccomp, learns)
    enforced, loaded = Filter(seccomp), Filter(listener.filters.loaded)
    architectures = (NATIVE, COMPAT)[: len(seccomp["architectures"])]
    for arch, number, args in itertools.product(architectures, range(470), ARGUMENTS):
        name = libseccomp.name_of(LIBRARY.seccomp_arch_resolve_name(arch.encode()) % HIGH, number)
        expected, answer = enforced(number, *args, arch=arch), loaded(number, *args, arch=arch)
        case = (arch, name, args)
        if answer == ANNOUNCED:
            assert learns or expected != ALLOWED or arch == COMPAT, case
            answer = listener(number, *args, arch=arch)
        elif arch == NATIVE and name in calls.NATIVE and args[0] < HIGH:
            is_unwatched = expected == ALLOWED and (not learns or name in needs.unwatched())
            assert is_unwatched or expected >> 16 == 0x8000 or (name, expected) == ("clone3", ENOSYS), case
        assert answer == expected, case


@pytest.mark.parametrize("seccomp", [None, compiled("default")], ids=["unconfined", "default"])
def test_a_sandbox_cannot_add_a_listener_of_its_own(tmp_path, seccomp):
    """With ours gone, the kernel would give it our notices, and it could let any call through."""
    listener = Listener(tmp_path, seccomp, learns=False)
    loaded = Filter(listener.filters.loaded)
    assert loaded("seccomp", 1, 0x1) == ALLOWED
    assert loaded("seccomp", 1, 0x8) == loaded("seccomp", 1, HIGH | 0x18) == ANNOUNCED
    assert listener("seccomp", 1, 0x8, 0) == refused(errno.EFAULT)
    assert listener.denied() == []
    assert listener("seccomp", 1, 0x8, 4096) == refused(errno.EBUSY)
    assert [(each["reason"], each["allow"]) for each in listener.denied()] == [("listener", None)]


def test_nor_can_a_tracer_add_one_for_it():
    seccomp = compiled(profile("allow", {"name": "seccomp", "action": "trace"}))
    assert Filter(watching.filters(seccomp, learns=False).loaded)("seccomp", 1, 0x8) == ANNOUNCED


def test_no_call_is_named_that_would_move_runcs_enosys():
    seccomp = compiled(profile("errno", {"names": ["read", calls.RECENT[-1]], "action": "allow"}))
    loaded = Filter(watching.filters(seccomp, learns=False).loaded)
    newest = max(libseccomp.number_of(name) for each in seccomp["syscalls"] for name in each["names"])
    assert [number for number in range(newest + 1, 500) if loaded(number) == ANNOUNCED] == []


@pytest.mark.parametrize(
    ("call", "args", "entry"),
    [
        ("keyctl", (), "keyctl"),
        ("socket", (40, 1), {"names": ["socket"], "args": [{"index": 0, "value": 40}]}),
        ("personality", (0x400000,), {"names": ["personality"], "args": [{"index": 0, "value": 0x400000}]}),
        ("clone", (NEWUSER | 17,), "@namespaces"),
        ("ioctl", (0, TIOCSTI), "@terminal-injection"),
    ],
)
def test_the_suggested_entry_permits_the_call_and_little_else(tmp_path, call, args, entry):
    listener = Listener(tmp_path, compiled("default"))
    assert listener(call, *args) != ALLOWED
    assert [each["allow"] for each in listener.denied()] == [entry]
    mended = Filter(compiled({"allow": [entry]}))
    assert mended(call, *args) == ALLOWED
    assert mended("socket", 38) != ALLOWED


def test_no_entry_is_suggested_for_what_a_volume_forbids(tmp_path):
    listener = Listener(tmp_path, forbid_setuid(compiled("default")), guards_setuid=True)
    assert [listener(*each) != ALLOWED for each in (("fchmod", 3, 0o4755), ("io_uring_setup",), ("bpf",))] == [True] * 3
    assert [(each["reason"], each["allow"]) for each in listener.denied()] == [("volume", None)] * 2 + [
        ("policy", "bpf")
    ]


def test_the_record_is_bounded_and_loses_no_name(tmp_path):
    listener = Listener(tmp_path, compiled("default"))
    for family in range(100, 2100):
        listener("socket", family)
    listener("keyctl")
    lines = tally.read(tmp_path, tally.DENIED)
    assert len(lines) == recorder.MAX_DETAILED + 2
    assert (lines[-2].subject["name"], lines[-2].subject["allow"]) == ("socket", None)
    assert sum(each.times for each in lines) == 2001
    assert (lines[-1].subject["name"], lines[-1].subject["allow"]) == ("keyctl", "keyctl")


def test_a_tally_goes_on_after_a_line_that_was_cut_short(tmp_path):
    def count(*names):
        with open(tmp_path / "t", "r+b") as stream:
            opened = tally.Tally(stream.fileno())
            for name in names:
                opened.counter({"name": name}).add_one()
        return [(each.subject["name"], each.times) for each in tally.read(tmp_path, "t")]

    (tmp_path / "t").touch()
    assert count("a", "b", "a") == [("a", 2), ("b", 1)]
    for damage in (b"00000", b"\0" * 80 + b"\n"):
        whole = (tmp_path / "t").read_bytes()
        (tmp_path / "t").write_bytes(whole + damage)
        assert count() == [("a", 2), ("b", 1)]
    assert count("c", "b") == [("a", 2), ("b", 2), ("c", 1)]


def test_what_cannot_be_recorded_is_told():
    assert watching.filters(compiled("default"), learns=True).warnings == []
    deny = [{"names": "sync", "action": "trap"}, {"names": "write", "args": [{"index": 0, "value": 9}]}]
    warnings = watching.filters(compiled({"deny": deny, "allow": [{"names": "tee", "action": "log"}]}), True).warnings
    for words, warning in zip(["traces for sync", "uses of write", "may not log tee"], warnings, strict=True):
        assert words in warning


def test_a_node_that_cannot_announce_calls_says_so(monkeypatch):
    seccomp = compiled("default")
    monkeypatch.setattr(libseccomp, "_API_WITH_NOTICES", 1000)
    with pytest.raises(CordonError, match=r"cannot announce calls.*seccomp_mode: enforce"):
        watching.filters(seccomp, learns=False)
    monkeypatch.setattr(libseccomp, "_load", lambda: None)
    with pytest.raises(CordonError, match="has no libseccomp"):
        watching.filters(seccomp, learns=False)


def test_a_call_with_too_many_conditions_is_left_to_the_listener(tmp_path):
    values = [0x9E3779B97F4A7C15 * number % 2**64 for number in range(1, 40)]
    listed = [
        {"name": "flock", "action": "allow", "args": [{"index": 0, "op": "eq", "value": each}]} for each in values
    ]
    listener = Listener(tmp_path, compiled(profile("errno", *listed)), learns=False)
    assert Filter(listener.filters.loaded)("flock", values[0]) == ANNOUNCED
    assert (listener("flock", values[0]), listener("flock", 1)) == (ALLOWED, refused(errno.EPERM))


def test_a_filter_that_would_grow_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(review, "MAX_INSTRUCTIONS", 100)
    with pytest.raises(CordonError, match=r"cannot be made to record calls.*instructions.*seccomp_mode: enforce"):
        watching.filters(compiled("default"), learns=False)
