"""Policies made of the calls that were used, and their profiles."""

import json
import os
import random

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._policies import calls, export, learned, needs, oci, review, rules, twins
from plugins.plugin_utils._policies.merging import merged
from tests.support.filters import (
    ALLOWED,
    COMPAT,
    ENOSYS,
    EPERM,
    NEWUSER,
    PODMAN,
    TIOCSTI,
    Filter,
    compiled,
    profile,
    resolved,
)

BASES = {
    "default": resolved("default"),
    "podman": resolved(PODMAN),
    "denylist": resolved(profile("allow", {"names": ["sync"], "action": "kill_process"})),
    "unconfined": rules.EVERYTHING,
}
ARGUMENTS = [(2, 1), (40, TIOCSTI), (NEWUSER,)]


def answers(seccomp):
    answer = Filter(seccomp)
    return [answer(number, *args) for number in range(470) for args in ARGUMENTS]


def profile_of(*used, base="default", capabilities=()):
    return export.as_profile(learned.narrowed(resolved(base), used), list(capabilities))


@pytest.mark.parametrize("name", BASES)
def test_it_allows_what_was_used_and_nothing_that_the_base_denies(name):
    used = {*random.Random(name).sample(sorted(calls.NATIVE), 60), "socket", "unshare", "sync"}
    base, policy = BASES[name], learned.narrowed(BASES[name], used)
    before, after = (oci.to_oci(each, []) for each in (base, policy))
    assert all(old == ALLOWED for old, new in zip(answers(before), answers(after), strict=True) if new == ALLOWED)
    assert used & learned.permitted(base, []) <= learned.permitted(policy, [])
    assert Filter(after)(1000) == ENOSYS
    assert learned.narrowed(policy, used) == policy
    exported = json.loads(json.dumps(export.as_profile(policy, [])))
    assert answers(compiled(exported)) == answers(after)


def test_it_keeps_the_limits_of_its_base():
    policy = learned.narrowed(BASES["default"], ["socket", "mount"])
    plain, admin = (Filter(oci.to_oci(policy, held)) for held in ([], ["CAP_SYS_ADMIN"]))
    assert [family for family in range(64) if plain("socket", family) == ALLOWED] == [1, 2, 10, 16]
    assert plain("clone", NEWUSER) == plain("ioctl", 0, TIOCSTI) == plain("mount") == plain("sync") == EPERM
    assert (admin("mount"), admin("umount2")) == (ALLOWED, EPERM)
    assert plain("clone3") == plain("pidfd_open") == ENOSYS


def test_a_policy_that_learned_nothing_lacks_only_what_tasks_need():
    policy = {**learned.narrowed(BASES["default"], []), "name": "p"}
    (warning,) = review.review(policy, policy)
    assert "tasks in the sandbox will fail" in warning


@pytest.mark.parametrize(
    ("on_x86", "on_arm"),
    [
        *(("rename", "renameat"), ("poll", "ppoll"), ("pause", "ppoll"), ("select", "pselect6")),
        *(("rmdir", "unlinkat"), ("lchown", "fchownat"), ("chmod", "fchmodat"), ("epoll_wait", "epoll_pwait")),
        *(("mkdir", "mkdirat"), ("link", "linkat"), ("symlink", "symlinkat"), ("alarm", "setitimer")),
    ],
)
def test_twins_carry_a_policy_between_architectures(on_x86, on_arm):
    assert on_arm in twins.with_twins([on_x86])
    assert on_x86 in twins.with_twins([on_arm])


@pytest.mark.parametrize("machine", ["x86_64", "aarch64"])
def test_every_call_that_is_not_watched_is_allowed(monkeypatch, machine):
    here = os.uname()
    monkeypatch.setattr(os, "uname", lambda: os.uname_result((*here[:4], machine)))
    assert needs.unwatched() <= learned.permitted(learned.narrowed(BASES["default"], []), [])


def test_twins_are_real_calls_and_follow_32bit_names():
    assert twins.with_twins(calls.KNOWN) == calls.KNOWN
    assert set(twins._FAMILIES.split()) - {"|"} <= calls.NATIVE
    answer = Filter(oci.to_oci(learned.narrowed(resolved({"allow_32bit": True}), ["chown32"]), []))
    assert answer("chown32", arch=COMPAT) == answer("fchownat") == answer("mmap2", arch=COMPAT) == ALLOWED
    assert answer("ftruncate64", arch=COMPAT) == EPERM


def test_only_groups_that_the_sandbox_had_count_as_closed():
    policy = learned.narrowed(BASES["default"], ["ptrace"])
    plain, admin = (
        learned.comparison(learned.permitted(BASES["default"], held), learned.permitted(policy, held))
        for held in ([], ["CAP_SYS_ADMIN"])
    )
    assert {"@aio", "@network"} <= set(plain["closed"])
    assert {"@debug", "@mount"}.isdisjoint(plain["closed"])
    assert "@mount" in admin["closed"]
    assert plain["allowed"] < plain["base_allowed"] < admin["base_allowed"]


def test_a_profile_is_the_same_on_every_node_and_holds_nothing_that_kubernetes_would_skip(monkeypatch):
    exported = profile_of("mount", "socket", "rename", capabilities=["CAP_SYS_ADMIN"])
    assert {key for each in exported["syscalls"] for key in each} == {"names", "action", "errnoRet", "args"}
    here = os.uname()
    other = {"x86_64": "aarch64", "aarch64": "x86_64"}[here.machine]
    monkeypatch.setattr(os, "uname", lambda: os.uname_result((*here[:4], other)))
    assert json.dumps(profile_of("renameat", "socket", "mount", capabilities=["CAP_SYS_ADMIN"])) == json.dumps(exported)


def test_merged_profiles_are_the_profile_of_all_their_calls():
    parts = [profile_of("socket", "sync"), profile_of("pidfd_open"), profile_of("personality", "sync")]
    assert merged(parts) == merged(reversed(parts)) == profile_of("socket", "sync", "pidfd_open", "personality")


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([], "needs a list of profiles"),
        (profile_of(), "needs a list of profiles"),
        ([profile_of(), PODMAN], "Profile 2 is not valid.*Only profiles that seccomp_policy has returned"),
        ([profile_of("personality"), profile_of("personality", base="strict")], "differ on personality"),
    ],
)
def test_what_cannot_be_merged_is_refused(given, words):
    with pytest.raises(CordonError, match="(?s)" + words):
        merged(given)
