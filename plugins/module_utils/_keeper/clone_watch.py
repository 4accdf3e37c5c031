"""Ends a clone before it harms its node, by holding an unmounted filesystem or by filling the store's.

A clone's disk is sparse, since merely starting one must not take gigabytes from the node.
"""

from __future__ import annotations

import json
import os
import select
import signal

from .._kernel import mount_table, syscalls
from .._store import files
from . import disk

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Ended

_LOOKS_PER_SECOND = 4
_SPARE_NOTE, _PROBE = "exit.spare", "probe"
_NOTE_SIZE = 16384


class CloneWatch:
    def __init__(self, folder: str) -> None:
        """Call this in the node's mount namespace."""
        self._folder = folder
        self._nodes_table = os.open(mount_table.OWN, os.O_RDONLY)
        kinds = mount_table.kinds_on_disks()
        self._disks = [each for each in mount_table.read(self._nodes_table) if each.kind in kinds]
        self._probe = f"{folder}/{disk.MOUNTED}/{_PROBE}"
        self._timer = syscalls.periodic_timer(1 / _LOOKS_PER_SECOND)
        self._events = select.epoll()
        self._events.register(self._nodes_table, select.EPOLLPRI)
        self.callbacks = {self._events.fileno(): self._look_at_mounts, self._timer: self._look_at_room}
        self.reason = ""

    def begin(self) -> None:
        """Call this once the clone's disk is mounted."""
        # A full filesystem takes no new file, but this one can be overwritten.
        files.write_atomically(f"{self._folder}/{_SPARE_NOTE}", b" " * _NOTE_SIZE, durable=False)
        os.close(os.open(self._probe, os.O_WRONLY | os.O_CREAT, 0o600))

    def abandon(self, ended: Ended) -> None:
        """Record the end, which bars a new start, and only then give the node its room back."""
        with open(f"{self._folder}/{_SPARE_NOTE}", "r+") as stream:
            stream.write(json.dumps(ended))
            stream.flush()
            os.fsync(stream.fileno())
        os.rename(f"{self._folder}/{_SPARE_NOTE}", f"{self._folder}/exit.json")
        files.sync_folder(self._folder)
        os.unlink(f"{self._folder}/{disk.IMAGE}")

    def _look_at_mounts(self) -> None:
        """Even what was not cloned is held here, unless the node's mounts are shared, as systemd makes them."""
        self._events.poll(0)
        on_node = {each.filesystem for each in mount_table.read(self._nodes_table)}
        gone = [each for each in self._disks if each.filesystem not in on_node]
        held = {each.filesystem for each in mount_table.read()} if gone else set()
        for mount in (each for each in gone if each.filesystem in held):
            self._end(f"the node unmounted {mount.path[:1000]}, which the clone would have kept in use")
        self._disks = [each for each in self._disks if each not in gone]

    def _look_at_room(self) -> None:
        os.read(self._timer, 8)
        if disk.free_room(self._folder) < disk.MARGIN + disk.unwritten(self._folder):
            self._end("the node's filesystem that holds the store is full, or the clone's writes would have filled it")
        try:
            os.close(os.open(self._probe, os.O_WRONLY))
        except OSError:  # It was full for a moment, between two looks.
            self._end("the node's filesystem that holds the store was full or failed, so the clone's writes were lost")

    def _end(self, reason: str) -> None:
        if not self.reason:
            self.reason = reason
            assert os.getpid() == 1
            os.kill(-1, signal.SIGKILL)
