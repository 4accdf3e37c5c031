"""Checks of subordinate IDs and of the programs that map them."""

from __future__ import annotations

import os
import re
import stat

from ..._errors import CordonError
from ..._kernel import processes, userns
from ..._store import ids, pool, subids
from ..._store.store import Store
from ..._store.subids import FILES
from .. import ranges, systemd
from ..ranges import BUILT_IN_POOL, Ledger, Problem
from . import finding, mounts
from .finding import PROFILES, Finding, Survey, command, fail, ok, skip, warn

_NEED_MANY_IDS = ("default", "system")
_ADD_POOL_ACCOUNT = (
    f"{{ id {pool.ACCOUNT} >/dev/null 2>&1 || "
    f"useradd --system --no-create-home --home-dir /nonexistent --shell /usr/sbin/nologin {pool.ACCOUNT}; }}"
)


def subordinate_ids(survey: Survey) -> Finding:
    owner = pool.ACCOUNT if survey.is_root else survey.user
    if service := subids.name_service():
        return _from_service(survey, owner, service)
    try:
        ledger = Ledger(survey.account)
    except PermissionError:
        unreadable = [path for path in FILES.values() if os.path.exists(path) and not os.access(path, os.R_OK)]
        return fail(f"{survey.user} may not read {' or '.join(unreadable)}.", command("chmod", "644", *unreadable))
    except ranges.UnreadableError as error:
        return fail(error.cause, error.mend)
    except CordonError as error:
        return fail(str(error), "vi /etc/subuid /etc/subgid")
    names = subids.owner_names(owner)
    problems = ledger.problems()
    own = [problem for problem in problems if any(entry.owner in names for entry in problem.entries)]
    if malformed := [problem for problem in own if problem.malformed]:
        return fail(_listed(malformed), _rewrite(ledger, malformed), _NEED_MANY_IDS)
    if own:
        return _clashing(survey, ledger, owner, own)
    held = {kind: list(dict.fromkeys(file.ranges_of(names))) for kind, file in ledger.files.items()}
    verdict = _pool(ledger, held) if survey.is_root else _own_ranges(survey, ledger, held)
    if verdict.status == "ok" and (malformed := [problem for problem in problems if problem.malformed]):
        return warn(_listed(malformed), _rewrite(ledger, malformed))
    if verdict.status == "ok" and problems:
        lines = (command("sed", "-n", ";".join(f"{n}p" for n in each.lines), FILES[each.kind]) for each in problems[:5])
        return warn(f"Other users' ranges clash. {_listed(problems)}", "; ".join(lines) + "  # shows the lines")
    return verdict


def _from_service(survey: Survey, owner: str, service: str) -> Finding:
    source = f"{service}, which /etc/nsswitch.conf names for subordinate IDs"
    if not processes.find_program("getsubids"):
        fix = finding.install("uidmap", "shadow-utils-subid")
        return fail(f"getsubids is needed to ask {source}.", fix, _NEED_MANY_IDS)
    count = min(sum(size for _, size in subids.ranges_of(owner, kind)) for kind in FILES)
    if count < ids.RANGE_SIZE:
        fix = command("ipa", "subid-generate", f"--owner={owner}") + "  # or the like for your directory service"
        detail = f"{owner} has {count} of {ids.RANGE_SIZE} IDs from {source}."
        return fail(detail, fix, () if survey.is_root else _NEED_MANY_IDS)
    return ok(f"{owner} has {count} IDs from {source}.")


def _own_ranges(survey: Survey, ledger: Ledger, held: dict[str, list[tuple[int, int]]]) -> Finding:
    names = subids.owner_names(survey.user)
    earlier = _relied_on(survey)
    if moved := [kind for kind in FILES if not ranges.continues(held[kind], earlier[kind])]:
        steps = []
        for kind in moved:
            lines = [f"{survey.user}:{start}:{size}" for start, size in earlier[kind]]
            steps.append(_delete_lines(ledger, kind, [e.line for e in ledger.files[kind].entries if e.owner in names]))
            steps.append(command("printf", r"%s\n", *lines) + f" >>{FILES[kind]}")
        detail = f"{survey.user}'s ranges have changed, and the files in {survey.state_dir} depend on the earlier ones."
        return fail(detail, " && ".join(filter(None, steps)))
    counts = {kind: sum(size for _, size in held[kind]) for kind in FILES}
    if short := [kind for kind in FILES if counts[kind] < ids.RANGE_SIZE]:
        has = f"{min(counts.values()) or 'no'} subordinate IDs in {' and '.join(FILES[kind] for kind in short)}"
        detail = f"{survey.user} has {has}. The default and system profiles need {ids.RANGE_SIZE}."
        return fail(detail, _add_range(ledger, survey.user, short), _NEED_MANY_IDS)
    return ok(f"{survey.user} has {counts['uid']} subordinate UIDs and {counts['gid']} GIDs.")


def _pool(ledger: Ledger, held: dict[str, list[tuple[int, int]]]) -> Finding:
    room = len(pool.slots())
    if not (held["uid"] or held["gid"]):
        detail = f"The {pool.ACCOUNT} account has no ranges, so root's sandboxes use a built-in pool, which "
        conflict = ledger.conflict(*BUILT_IN_POOL, {pool.ACCOUNT})
        # Sandboxes keep clear of other users' ranges by themselves, but not of real accounts.
        holds_real = any(
            0 <= each - BUILT_IN_POOL[0] < BUILT_IN_POOL[1] for kind in FILES for each in ledger.real[kind]
        )
        detail += f"overlaps {conflict}." if conflict else "nothing reserves."
        return Finding("fail" if holds_real or not room else "warn", detail, _add_range(ledger, pool.ACCOUNT))
    if not room:
        detail = f"The {pool.ACCOUNT} account has no {ids.RANGE_SIZE} IDs that are in both /etc/subuid and /etc/subgid."
        return fail(detail, _add_range(ledger, pool.ACCOUNT))
    return ok(f"The {pool.ACCOUNT} account has IDs for {room} of root's sandboxes.")


def _clashing(survey: Survey, ledger: Ledger, owner: str, problems: list[Problem]) -> Finding:
    names = subids.owner_names(owner)
    lines: dict[str, list[int]] = {}
    for problem in problems:
        lines.setdefault(problem.kind, []).append(max(e.line for e in problem.entries if e.owner in names))
    steps = [_delete_lines(ledger, kind, numbers) for kind, numbers in lines.items()]
    detail = _listed(problems)
    if any(_relied_on(survey).values()):
        detail += f" The fix moves {owner}'s range: first remove the sandboxes and images in {survey.state_dir}."
    kinds = list(FILES if survey.is_root else lines)
    return fail(detail, " && ".join([*steps, _add_range(ledger, owner, kinds)]))


def _relied_on(survey: Survey) -> dict[str, list[tuple[int, int]]]:
    return {"uid": [], "gid": []} if survey.first_failed("state_dir") else ranges.relied_on(Store(survey.state_dir))


def _listed(problems: list[Problem]) -> str:
    more = f" There are {len(problems) - 5} more." if len(problems) > 5 else ""
    return " ".join(problem.text for problem in problems[:5]) + more


def _add_range(ledger: Ledger, owner: str, kinds: list[str] | None = None) -> str:
    size = BUILT_IN_POOL[1] if owner == pool.ACCOUNT else ids.RANGE_SIZE
    try:
        start = ledger.find_free(size, subids.owner_names(owner))
    except CordonError as error:
        return f"vi /etc/login.defs  # {error}"
    kinds = kinds or list(FILES)
    options = [word for kind in kinds for word in (f"--add-sub{kind}s", f"{start}-{start + size - 1}")]
    steps = [_ADD_POOL_ACCOUNT] if owner == pool.ACCOUNT else []
    steps += [f"touch {FILES[kind]}" for kind in kinds if not os.path.exists(FILES[kind])]
    return " && ".join([*steps, command("usermod", *options, owner)])


def _delete_lines(ledger: Ledger, kind: str, numbers: list[int]) -> str:
    """By content and not by number, so that the command is safe to repeat."""
    lines = {ledger.files[kind].lines[number - 1].decode(errors="replace") for number in numbers}
    return command("sed", "-i", ";".join(f"/^{_literal(line)}$/d" for line in sorted(lines)), FILES[kind]) * bool(lines)


def _rewrite(ledger: Ledger, malformed: list[Problem]) -> str:
    """Mend the lines whose meaning is plain, and turn the others into comments."""
    scripts: dict[str, list[str]] = {}
    for problem in malformed[:50]:
        meant = [f"s/.*/{_literal(entry.owner)}:{entry.start}:{entry.size}/" for entry in problem.entries]
        scripts.setdefault(problem.kind, []).append(f"{problem.lines[0]}{meant[0] if meant else 's/^#*/#/'}")
    return " && ".join(command("sed", "-i", ";".join(script), FILES[kind]) for kind, script in scripts.items())


def _literal(text: str) -> str:
    return re.sub(r"[][\\/.*^$&]", r"\\\g<0>", text)


def mapping_helpers(survey: Survey) -> Finding:
    if survey.is_root:
        return skip("Root writes its own ID maps.")
    try:
        id_map = ids.user_map()
    except (CordonError, OSError):
        id_map = ids.single_map()  # The subid check reports it.
    # A user who has a range always gets all of it or an error, never a silent single-ID map.
    blocks = _NEED_MANY_IDS if id_map.is_single else PROFILES
    paths = [processes.find_program(name) or "" for name in ("newuidmap", "newgidmap")]
    if not all(paths):
        return fail("newuidmap and newgidmap are not installed.", finding.install("uidmap", "shadow-utils"), blocks)
    failure = None
    if can_try := not (id_map.is_single or survey.first_failed("userns")):
        try:
            os.close(userns.create(*id_map))
            return ok(f"newuidmap and newgidmap mapped {survey.user}'s ranges.")
        except CordonError as error:
            failure = error.cause
    if flaws := dict(filter(None, map(_why_powerless, paths))):
        return fail(" ".join(flaws), " && ".join(dict.fromkeys(flaws.values())), blocks)
    if can_try and not survey.first_failed("subid"):
        return fail(str(failure), finding.install("uidmap", "shadow-utils", again=True), blocks)
    return skip("newuidmap and newgidmap look right, but could not be tried yet.")


def _why_powerless(path: str) -> tuple[str, str] | None:
    mount = mounts.holding(path)
    if "nosuid" in mount.options:
        return f"{path} is on a nosuid mount.", command("mount", "-o", "remount,bind,suid", mount.point)
    status = os.stat(path)
    if not (status.st_uid == 0 and status.st_mode & stat.S_ISUID) and "security.capability" not in os.listxattr(path):
        fix = f"{command('chown', 'root:', path)} && {command('chmod', '4755', path)}"
        return f"{path} has neither the setuid bit of root nor file capabilities.", fix
    if "NoNewPrivs:\t1" in finding.read("/proc/self/status"):
        return "This login has no_new_privs set, so newuidmap cannot use its setuid bit.", _allow_new_privileges()
    return None


def _allow_new_privileges() -> str:
    if not systemd.is_running():
        return "grep -l 'NoNewPrivs:.1' /proc/[0-9]*/status  # start the SSH server, or the container, without it"
    return (
        'unit=$(systemctl show --value -p Id sshd.service) && mkdir -p "/etc/systemd/system/$unit.d" && '
        """printf '[Service]\\nNoNewPrivileges=no\\n' >"/etc/systemd/system/$unit.d/zz-cordon.conf" && """
        'systemctl daemon-reload && systemctl restart "$unit"  # and log in again'
    )
