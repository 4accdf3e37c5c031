"""Turns what a router refused into what a program had asked for, as entries for `outbound`."""

from __future__ import annotations

from collections import deque
from ipaddress import IPv4Address, IPv4Network

from . import addresses
from .allowlist import PUBLIC, is_name

MAX_LISTED = 200
_MAX_ADDRESSES, _MAX_RECENT = 4096, 256
_SEARCH_SECONDS = 5  # A resolver tries a name with each search domain at once, so these tries come close together.


class Refused:
    def __init__(self, search_domains: list[str]) -> None:
        self.listed: list[str] = []
        self.truncated = False
        self.reached: list[str] = []  # Only a clone's router logs what it lets pass.
        self._suffixes = [f".{each}" for each in search_domains]
        self._name_by_address: dict[str, str] = {}
        # Each with its time. The last has only what was new in the list.
        self._resolved: deque[tuple[float, str]] = deque(maxlen=_MAX_RECENT)
        self._denied: deque[tuple[float, str]] = deque(maxlen=_MAX_RECENT)
        self._newly_listed: deque[tuple[float, str]] = deque(maxlen=_MAX_RECENT)

    def name_resolved(self, name: str, address: str, now: float) -> None:
        """So the program has what it asked for, whichever other forms of the name were denied."""
        if not _can_be_listed(name):
            return
        self._name_by_address.pop(address, None)
        self._name_by_address[address] = name
        if len(self._name_by_address) > _MAX_ADDRESSES:
            del self._name_by_address[next(iter(self._name_by_address))]
        self._resolved.append((now, name))
        self._take_back({name, *self._stems(name)}, now)

    def name_denied(self, name: str, now: float) -> None:
        if not _can_be_listed(name) or name.startswith("_") or name.endswith(".arpa"):  # No one would allow those.
            return
        stems = self._stems(name)
        worked = {form for each in _recent(self._resolved, now) for form in (each, *self._stems(each))}
        is_another_try = bool(stems & {*worked, *_recent(self._denied, now)})
        self._denied.append((now, name))
        self._take_back({name}, now)
        if not is_another_try and self._add(name):
            self._newly_listed.append((now, name))

    def packet_refused(self, address: str, port: int) -> None:
        """An entry for a name allows whatever addresses it has then, except a metadata service's."""
        if _is_among(address, addresses.NOWHERE):  # No entry allows it.
            return
        name = self._name_by_address.get(address)
        host = name if name and not _is_among(address, addresses.METADATA) else address
        self._add(f"{host}:{port}" if port else host)

    def packet_passed(self, address: str, port: int) -> None:
        host = self._name_by_address.get(address, address)
        entry = "and more" if len(self.reached) >= MAX_LISTED else f"{host}:{port}" if port else host
        if entry not in self.reached:
            self.reached.append(entry)

    def _stems(self, name: str) -> set[str]:
        """What a program may have written, if its resolver added a search domain."""
        return {name[: -len(each)] for each in self._suffixes if name.endswith(each)}

    def _take_back(self, stems: set[str], now: float) -> None:
        tries = {each for each in _recent(self._newly_listed, now) if self._stems(each) & stems}
        if tries:
            self.listed = [each for each in self.listed if each not in tries]

    def _add(self, entry: str) -> bool:
        """Return whether the list has grown."""
        if entry in self.listed:
            return False
        if len(self.listed) == MAX_LISTED:
            self.truncated = True
            return False
        self.listed.append(entry)
        return True


def _can_be_listed(name: str) -> bool:
    return is_name(name) and name != PUBLIC


def _recent(events: deque[tuple[float, str]], now: float) -> set[str]:
    return {name for then, name in events if now - then <= _SEARCH_SECONDS}


def _is_among(address: str, blocks: tuple[str, ...]) -> bool:
    return any(IPv4Address(address) in IPv4Network(each) for each in blocks)
