"""The rules of nftables and of both kinds of iptables. A key is a chain or a set, and its value is their lines."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Iterator, NamedTuple

from .. import line_diff
from ..inside import common
from .facet import Facet, Reading, row

if TYPE_CHECKING:
    from ..machines import Clone, Machine
    from ..shapes import Row

_NFT_TABLE = re.compile(r"(?ms)^table (\S+ \S+) \{[^\n]*\n(.*?)^\}\n")
_NFT_OBJECT = re.compile(r"(?ms)^\t(\S[^\n{]*) \{[^\n]*\n(.*?)^\t\}\n")
_ELEMENTS = re.compile(r"(?s)elements = \{.*?\}")
_SAVED_TABLE = re.compile(r"(?ms)^\*(\S+)\n(.*?)^COMMIT\n")
_OF_IPTABLES = ("filter", "nat", "mangle", "raw", "security")
_EMPTY_CHAIN = re.compile(r"(:\S+ ACCEPT|type \S+ hook .*policy accept;)\n")


class _Table(NamedTuple):
    name: str
    text: str
    loader: tuple[str, ...]  # The command that takes the text.


class Firewall(Facet):
    key = "firewall_rules"

    def read(self, machine: Machine) -> Reading:
        return {key: lines for table in _tables(machine) for key, lines in chains(table.name, table.text).items()}

    def copy(self, node: Machine, clone: Clone) -> None:
        """A service that really runs in the clone, as firewalld does, has loaded its own tables."""
        tables = _tables(node)
        present = {each.name for each in _tables(clone)} if tables else set()
        for table in (each for each in tables if each.name not in present):
            clone.tool(*table.loader, stdin=re.sub(r"(?m)^\tflags owner.*\n", "", table.text))

    def rows(self, key: str, before: str | None, after: str | None, node: Machine) -> Iterator[Row]:
        change = "added" if before is None else "removed" if after is None else "changed"
        diff = line_diff.unified((before or "").splitlines(True), (after or "").splitlines(True), key, key)
        yield row(change, key, danger="it changes what the firewall lets through", diff=diff)


def chains(table: str, text: str) -> Reading:
    """Less what changes by itself, and the empty chains that iptables makes when it first needs a table."""
    found: dict[str, list[str]] = {}
    if table.startswith("nft "):
        for name, body in _NFT_OBJECT.findall(text):
            if re.search(r"(?m)^\s*(flags .*(dynamic|timeout)|timeout )", body):
                body = _ELEMENTS.sub("", body)
            found[name] = [line.strip() for line in body.splitlines() if line.strip()]
    else:
        for line in text.splitlines():
            if match := re.match(r"(?::|-A |create |add )(\S+)", line):
                found.setdefault(match[1], []).append(re.sub(r" (\[\d+:\d+\]|timeout \d+)$| initval \S+", "", line))
    whole = {f"{table} {name}": "".join(f"{line}\n" for line in lines) for name, lines in found.items()}
    return {key: lines for key, lines in whole.items() if not _EMPTY_CHAIN.fullmatch(lines)}


def _tables(machine: Machine) -> list[_Table]:
    """iptables speaks for its own tables where the node has it, because nft cannot load all that it lists of those."""
    native = {
        match[1]: match[0] for match in _NFT_TABLE.finditer(machine.tool("nft", "--stateless", "list", "ruleset"))
    }
    found = []
    for family, program in (("ip", "iptables"), ("ip6", "ip6tables")):
        if common.find(f"{program}-nft-save") and any(f"{family} {name}" in native for name in _OF_IPTABLES):
            for name, table in _saved(machine, program, f"{program}-nft"):
                native.pop(f"{family} {name}", None)
                found.append(table)
        if common.read(f"{machine.process}/net/{family}_tables_names"):
            found += [table for _, table in _saved(machine, f"{program}-legacy", f"{program}-legacy")]
    if common.find("ipset") and (sets := machine.tool("ipset", "save")):
        found.insert(0, _Table("ipset", sets, ("ipset", "restore")))
    return found + [_Table(f"nft {name}", text, ("nft", "--file", "-")) for name, text in native.items()]


def _saved(machine: Machine, label: str, program: str) -> Iterator[tuple[str, _Table]]:
    for match in _SAVED_TABLE.finditer(machine.tool(f"{program}-save")):
        yield match[1], _Table(f"{label} {match[1]}", match[0], (f"{program}-restore",))
