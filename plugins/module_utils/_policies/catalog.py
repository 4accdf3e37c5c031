"""Finding a policy by name.

A stored policy is either whole, or a base's name and the rules that go before the base's own. The second kind is
put together each time, so that it follows its base and the groups when they change.
"""

from __future__ import annotations

from .._errors import CordonError
from .._store import files
from .._store.location import check_name
from . import builtin, rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .._store.store import Store
    from .rules import Json

UNCONFINED = "unconfined"
_ARCHITECTURES_32BIT = ["SCMP_ARCH_ARM", "SCMP_ARCH_X86"]


def record_path(store: Store, name: str) -> str:
    return store.path("policies", f"{check_name('policy', name)}.json")


def read(store: Store | None, name: str) -> Json | None:
    return files.read_record(record_path(store, name)) if store else None


def resolve(store: Store | None, name: str, pending: Json | None = None) -> Json:
    """The normalised policy of this name. A `pending` record stands in for the stored one of its name."""
    derived: dict[str, Json] = {}
    while name not in builtin.NAMES:
        record = pending if pending and pending["name"] == name else read(store, name)
        if record is None:
            there_are = ", ".join(sorted({*builtin.NAMES, *(store.names("policies", ".json") if store else [])}))
            raise CordonError(
                f"There is no seccomp policy {name!r} on this node. There are: {there_are}.",
                "Name one of those, or deploy it first with cordon.linux.seccomp_policy.",
            )
        if "base" not in record:
            policy = record
            break
        if name in derived:
            raise CordonError(
                f"The seccomp policy {name!r} would be its own base: {' -> '.join([*derived, name])}.",
                "Choose another base, or another name.",
            )
        derived[name] = record
        name = record["base"]
    else:
        policy = builtin.policy(name)
    for record in reversed(derived.values()):
        policy = _derive(policy, record)
    return policy


def resolve_any(store: Store, name: str) -> Json:
    """Like resolve(), but "unconfined" is a policy too."""
    return {**rules.EVERYTHING, "name": name} if name == UNCONFINED else resolve(store, name)


def _derive(base: Json, record: Json) -> Json:
    architectures = {None: base["architectures"], True: _ARCHITECTURES_32BIT, False: []}[record.get("allow_32bit")]
    syscalls = [*rules.expand(record["syscalls"]), *base["syscalls"]]
    return {**base, "name": record["name"], "architectures": list(architectures), "syscalls": syscalls}
