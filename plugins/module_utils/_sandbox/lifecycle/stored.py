"""One sandbox's folder in the store, and what it says of the sandbox."""

from __future__ import annotations

import os

from ..._kernel import processes
from ..._store import files
from ..._store.location import check_name
from ..._store.store import ONE_SHOT_PREFIX, Store
from ..spec import spec
from ..spec.upkeep import Upkeep

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Mapping

    from ..._keeper.shapes import Ended
    from .shapes import Record, Snapshot, Start


class StoredSandbox:
    def __init__(self, store: Store, name: str) -> None:
        self.store, self.name = store, check_name("sandbox", name)
        self.folder = store.path("sandboxes", name)
        self.spare = store.path("spare", name)  # The other folder, while an update replaces its files.
        self.is_one_shot = name.startswith(ONE_SHOT_PREFIX)

    def path(self, name: str) -> str:
        return os.path.join(self.folder, name)

    def record(self) -> Record | None:
        """What it was made from, with defaults for what an earlier release left out. Without one, it does not exist."""
        return _completed(self.store.sandbox_record(self.name))

    def read_record(self, path: str) -> Record | None:
        """One that it had before an update, or is about to have."""
        return _completed(files.read_record(path))

    def save(self, record: Record, path: str = "") -> None:
        stored = {name: value for name, value in record.items() if name != "upkeep"}
        stored.update(record["upkeep"]._asdict())
        files.write_record(path or self.path("sandbox.json"), stored, durable=not self.is_one_shot)

    def snapshots(self) -> list[Snapshot]:
        """The oldest first."""
        try:
            names = os.listdir(self.path("snapshots"))
        except FileNotFoundError:
            return []
        found: list[Any] = [files.read_record(self.path(f"snapshots/{name}/snapshot.json")) for name in names]
        return sorted(filter(None, found), key=lambda each: each["created"])

    def last_start(self) -> Start | None:
        return self.transient("run.json", watched=False, reboots=0)

    def running(self) -> Start | None:
        """The record of its start, while its keeper lives."""
        started = self.last_start()
        return started if started and processes.is_alive(started["keeper"]) else None

    def last_end(self) -> Ended | None:
        return self.transient("exit.json", runtime_failure="", lost_listener="", abandoned="")

    def transient(self, name: str, **defaults: object) -> Any:
        """Read a file that is written without a sync. A power cut may garble it, and also ends what it describes."""
        try:
            content = files.read_record(self.path(name))
            return content and {**defaults, **content}
        except files.DamagedRecordError:
            return None

    def note(self, name: str, content: Mapping[str, object]) -> None:
        """Write a file for transient()."""
        files.write_record(self.path(name), content, durable=False)

    def forget(self, *names: str) -> None:
        for name in names:
            try:
                os.unlink(self.path(name))
            except FileNotFoundError:
                pass

    def why_stopped(self) -> str:
        ended = self.last_end()
        if ended is None:
            return "its keeper was killed, or the node restarted" if self.last_start() else "it was never started"
        if ended["abandoned"]:
            return ended["abandoned"]
        if ended["requested"]:
            return "it was stopped"
        if ended["lost_listener"]:
            return ended["lost_listener"]
        memory = " after it ran out of memory" if ended["oom_killed"] else ""
        return f"its command ended with exit status {ended['exit_code']}{memory}"


def _completed(stored: Any) -> Record | None:
    if stored:
        stored.update(spec=spec.with_defaults(stored["spec"]), upkeep=Upkeep().amended(stored))
        for name in Upkeep._fields:
            stored.pop(name, None)
    return stored
