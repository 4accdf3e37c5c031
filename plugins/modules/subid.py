#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: subid
short_description: Give a user subordinate user and group IDs
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Manages one user's lines in C(/etc/subuid) and C(/etc/subgid), under the locks that C(useradd) takes. Other lines
    stay byte for byte. Malformed and overlapping lines are reported by number, as warnings.
  - A new range is free in both files, holds no real user's or group's ID, and lies within the bounds that
    C(/etc/login.defs) sets. The ranges of the account C(cordon) are the pool for root's sandboxes. The IDs of the
    built-in pool, which serves if that account has none, are never given to another user.
  - A range that owns files in a store is never shrunk, moved or removed.
  - If C(/etc/nsswitch.conf) names a service for C(subid), the files are left alone, and the task fails unless that
    service already gives what is asked for.
extends_documentation_fragment:
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
  diff_mode:
    support: full
  idempotent:
    support: full
options:
  user:
    description: The name or UID of the user. Lines that name the user either way count.
    type: str
    required: true
  count:
    description:
      - How many IDs the user has in all. By default, what the user has is kept, and brought up to 65536.
      - A range grows in place if the IDs after it are free. Otherwise the user gets one more range.
    type: int
  start:
    description: The first ID. By default an existing range stays where it is, and a new one takes the lowest free IDs.
    type: int
  state:
    description: Whether the user has subordinate IDs.
    type: str
    choices: [present, absent]
    default: present
  state_dir:
    description:
      - A store of O(user), or of root if O(user=cordon), whose files must keep their owners.
      - That user's default store is always protected.
    type: path
notes:
  - Changing the files needs root. Other tools' files, such as Podman's, are not looked for before a range changes.
seealso:
  - module: cordon.linux.preflight
"""

EXAMPLES = r"""
- name: Let a user run sandboxes with many users inside
  cordon.linux.subid:
    user: builder
  become: true

- name: Use the same range on every node, for a shared home
  cordon.linux.subid:
    user: builder
    start: 1000000
    count: 65536
  become: true
"""

RETURN = r"""
start:
  description: The first ID of the user's first range in C(/etc/subuid), or null if there is none.
  type: int
  returned: success
  sample: 100000
count:
  description: How many subordinate UIDs the user has.
  type: int
  returned: success
  sample: 65536
ranges:
  description: Each of the user's ranges, under C(uid) and C(gid).
  type: dict
  returned: success
  sample: {uid: [{start: 100000, count: 65536}], gid: [{start: 100000, count: 65536}]}
problems:
  description: The malformed and overlapping lines of both files.
  type: list
  elements: dict
  returned: success
  sample: [{path: /etc/subuid, lines: [1, 3], detail: "/etc/subuid line 1 (a:100000:9) overlaps line 3 (b:100008:9)."}]
"""

import os
import pwd
from contextlib import nullcontext
from typing import Any

from ansible.module_utils.basic import AnsibleModule

from ..module_utils._errors import CordonError
from ..module_utils._host import accounts, allocation, shadow
from ..module_utils._host.ranges import Ledger, RangeFile
from ..module_utils._module import run_module
from ..module_utils._store import ids, subids
from ..module_utils._store.subids import FILES

MAX_WARNINGS = 20


def manage(module: AnsibleModule) -> dict[str, Any]:
    params = module.params
    for option in ("start", "count"):
        if params[option] is not None and not 0 < params[option] < subids.ID_LIMIT:
            raise CordonError(f"{option} is {params[option]}.", f"Give a number from 1 to {subids.ID_LIMIT - 1}.")
    try:
        account = accounts.look_up(params["user"])
    except CordonError:
        if params["state"] == "present" and not module.check_mode:
            raise
        account = None  # Lines may outlive their account, and in check mode an earlier task may be about to make it.
    if service := subids.name_service():
        return from_service(params, service)
    may_write = os.geteuid() == 0 and not module.check_mode
    with shadow.locked(FILES.values()) if may_write else nullcontext():
        return edit_files(module, account)


def edit_files(module: AnsibleModule, account: pwd.struct_passwd | None) -> dict[str, Any]:
    params = module.params
    owner = account.pw_name if account else params["user"]
    ledger, names = Ledger(account), subids.owner_names(owner)
    current = allocation.held(ledger, names)
    wanted: allocation.Holdings = {kind: [] for kind in FILES}
    if params["state"] == "present":
        wanted = allocation.plan(ledger, names, params["start"], params["count"])
    before = {kind: file for kind, file in ledger.files.items() if wanted[kind] != current[kind]}
    after = {
        kind: RangeFile(kind, allocation.rewritten(file, names, owner, wanted[kind])) for kind, file in before.items()
    }
    if after and os.geteuid() != 0 and not module.check_mode:
        raise CordonError("Only root can change subordinate IDs.", "Add become: true to the task.")
    if after and account:
        allocation.protect_stores(account, params["state_dir"], current, wanted)
    if after and not module.check_mode:
        shadow.replace({file.path: file.content for file in after.values()})
    ledger.files.update(after)
    problems = [{"path": FILES[each.kind], "lines": each.lines, "detail": each.text} for each in ledger.problems()]
    for problem in problems[:MAX_WARNINGS]:
        module.warn(problem["detail"])
    result = {"changed": bool(after), "problems": problems, **summary(wanted)}
    if module._diff:
        result["diff"] = [difference(before[kind], after[kind]) for kind in after]
    return result


def from_service(params: dict[str, Any], service: str) -> dict[str, Any]:
    held = {kind: subids.ranges_of(params["user"], kind) for kind in FILES}
    found = summary(held)
    enough = all(allocation.total(each) >= (params["count"] or ids.RANGE_SIZE) for each in held.values())
    as_asked = (
        enough and params["start"] in (None, found["start"]) if params["state"] == "present" else not found["count"]
    )
    if not as_asked:
        raise CordonError(
            f"/etc/nsswitch.conf takes subordinate IDs from {service}, where {params['user']} has {found['count']}.",
            "Change them in that directory service: the files are not used, and were left alone.",
        )
    return {"changed": False, "problems": [], **found}


def summary(held: allocation.Holdings) -> dict[str, Any]:
    return {
        "start": held["uid"][0][0] if held["uid"] else None,
        "count": allocation.total(held["uid"]),
        "ranges": {kind: [{"start": start, "count": size} for start, size in held[kind]] for kind in FILES},
    }


def difference(before: RangeFile, after: RangeFile) -> dict[str, str]:
    texts = {"before": before.content.decode(errors="replace"), "after": after.content.decode(errors="replace")}
    return {"before_header": before.path, "after_header": after.path, **texts}


def main() -> None:
    options = {
        "user": {"type": "str", "required": True},
        "count": {"type": "int"},
        "start": {"type": "int"},
        "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
        "state_dir": {"type": "path"},
    }
    run_module(AnsibleModule(options, supports_check_mode=True), manage)


if __name__ == "__main__":
    main()
