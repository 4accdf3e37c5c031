"""Holds the descriptors of idle warm Pythons between tasks. The keeper never reads from them."""

from __future__ import annotations

import time

from .pipes import close_all

IDLE_SECONDS = 60
MAX_PARKED = 8


class Parking:
    def __init__(self) -> None:
        self._parked: list[tuple[float, str, list[int], str]] = []

    def park(self, key: str, fds: list[int], label: str) -> None:
        self._parked.append((time.monotonic() + IDLE_SECONDS, key, fds, label))
        if len(self._parked) > MAX_PARKED:
            close_all(self._parked.pop(0)[2])

    def take(self, key: str) -> list[int]:
        """The most recent first, so that after a burst of parallel tasks the spare ones expire."""
        for index in reversed(range(len(self._parked))):
            if self._parked[index][1] == key:
                return self._parked.pop(index)[2]
        return []

    def take_other(self, labels: list[str]) -> list[int]:
        for index, each in enumerate(self._parked):
            if each[3] not in labels:
                return self._parked.pop(index)[2]
        return []

    def labels(self) -> list[str]:
        return [each[3] for each in self._parked]

    def expire(self) -> float | None:
        """Close what has waited too long, which ends its process. Return when to call again."""
        while self._parked and self._parked[0][0] <= time.monotonic():
            close_all(self._parked.pop(0)[2])
        return self._parked[0][0] if self._parked else None

    def close(self) -> None:
        while self._parked:
            close_all(self._parked.pop()[2])
