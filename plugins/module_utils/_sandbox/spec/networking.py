"""The options `networks` and `outbound`, in their normal form."""

from __future__ import annotations

from ..._errors import CordonError
from ..._store.location import check_name
from ..._tuples import NamedTuple
from . import values

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypedDict

    class StoredMembership(TypedDict):
        name: str
        address: str
        aliases: list[str]


_MAX_NETWORKS, _MAX_ALIASES, _MAX_OUTBOUND = 16, 64, 256


class Membership(NamedTuple):
    name: str
    address: str  # Empty for any free one.
    aliases: tuple[str, ...]


def networks(listed: list[object]) -> tuple[Membership, ...]:
    """Their order counts: the first is eth0."""
    _check_count("networks", listed, _MAX_NETWORKS)
    found = tuple(map(_membership, listed))
    names = [each.name for each in found]
    for name in {each for each in names if names.count(each) > 1}:
        raise CordonError(f"networks has {name!r} twice.", "Remove one.")
    return found


def outbound(listed: list[object] | None) -> tuple[str, ...] | None:
    """None allows everything."""
    if listed is None:
        return None
    from ..._networks import allowlist

    _check_count("outbound", listed, _MAX_OUTBOUND)
    texts = [values.text("An entry of outbound", each) for each in listed]
    return tuple(sorted({str(allowlist.parse(each)) for each in texts if each.strip()}))


def _check_count(what: str, listed: list[object], most: int) -> None:
    if len(listed) > most:
        raise CordonError(f"{what} has {len(listed)} entries.", f"Give at most {most}.")


def _membership(value: object) -> Membership:
    fields = value if isinstance(value, dict) else {"name": value}
    if fields.get("name") is None or not set(fields) <= set(Membership._fields):
        cause = f"{str(value)[:300]} is not an entry of networks."
        raise CordonError(cause, "Write a name, or a dict of name, address and aliases.")
    aliases = fields.get("aliases") or []
    aliases = aliases if isinstance(aliases, (list, tuple)) else values.text("aliases", aliases).split(",")
    _check_count("aliases", list(aliases), _MAX_ALIASES)
    return Membership(
        check_name("network", values.text("A network's name", fields["name"]).strip()),
        _address(fields["address"]) if fields.get("address") else "",
        tuple(sorted(set(map(_alias, aliases)))),
    )


def _address(value: object) -> str:
    from ipaddress import IPv4Address

    try:
        return str(IPv4Address(str(value).strip()))
    except ValueError:
        raise CordonError(f"{str(value)[:100]!r} in networks is not an address.", "Write one like 10.20.0.5.") from None


def _alias(value: object) -> str:
    from ..._networks import allowlist

    alias = values.text("An alias", value).strip().lower()
    if not allowlist.is_name(alias):
        raise CordonError(f"The alias {alias[:300]!r} is not a host name.", "Use ASCII letters, digits, '.' and '-'.")
    return alias
