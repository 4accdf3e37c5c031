"""What the seccomp modes explain and learn cost."""

from tests.support.stores import Store

from .timing import Contender, race

_MODES = ("enforce", "explain", "learn")
_WATCHED_CALLS = 100_000
_WALK = "for _ in 1 2 3; do find /usr/share /usr/lib -printf '%s' >/dev/null; done; python3 -c 'import json, ssl'"
_WORKLOADS = {
    "`find` reads the size of each file in `/usr`, and Python starts": _WALK,
    "`dd` copies 3,000,000 bytes one at a time": "dd if=/dev/zero of=/dev/null bs=1 count=3000000",
    "`tar` packs the files of `/usr` with their attributes": "tar --xattrs -cf - /usr/share /usr/lib | wc -c",
    f"Python makes only a call that `learn` watches, {_WATCHED_CALLS:,} times": (
        f"python3 -c 'import os\nfor _ in range({_WATCHED_CALLS}): os.getsid(0)'"
    ),
}


def modes(store: Store, rounds: int) -> str:
    """Each time is that of a whole `cordon exec` in a running sandbox."""
    for mode in _MODES:
        store.start("debian", name=mode, seccomp_mode=mode)
    rows = ["| Seconds | `enforce` | `explain` | `learn` | `explain` over `enforce` | `learn` over `enforce` |"]
    rows.append("|---|--:|--:|--:|--:|--:|")
    for name, script in _WORKLOADS.items():
        contenders = {mode: Contender(lambda mode=mode, script=script: store.sh(mode, script)) for mode in _MODES}
        race(contenders, 1)  # This fills the kernel's caches.
        enforce, explain, learn = (each.median for each in race(contenders, rounds * 3).values())
        figures = (enforce, explain, learn, explain / enforce, learn / enforce)
        rows.append(f"| {name} | {' | '.join(f'{each:.2f}' for each in figures)} |")
    assert store.info("explain")["seccomp_calls"]["denied"] == []
    used = {each["name"]: each["count"] for each in store.info("learn")["seccomp_calls"]["used"]}
    assert used["getsid"] == _WATCHED_CALLS * (rounds * 3 + 1)
    return "\n".join(rows)
