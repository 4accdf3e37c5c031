"""Named text values as bytes: `name=value` and a NUL, a name repeating for a list.

JSON would do, but importing it would slow the start of every keeper, relay and warm Python.
"""

from __future__ import annotations

MAX_COMMAND = 128 * 1024 - 1  # The kernel's limit on one argument.


class Fields:
    def __init__(self, data: bytes = b"") -> None:
        self._values: dict[str, list[str]] = {}
        for item in data.decode(errors="surrogateescape").split("\0")[:-1]:
            name, _, value = item.partition("=")
            self._values.setdefault(name, []).append(value)

    def __getitem__(self, name: str) -> str:
        """The value of a field, or "" if it is absent."""
        return self._values.get(name, [""])[0]

    def all(self, name: str) -> list[str]:
        return self._values.get(name, [])


def encode(**values: str | int | list[str] | None) -> bytes:
    """False and None leave a field out."""
    items = [
        f"{name}={item}"
        for name, value in values.items()
        if value is not None and value is not False
        for item in (value if isinstance(value, list) else [value])
    ]
    if any("\0" in item for item in items):
        raise ValueError("A command, a variable or a name holds a NUL byte.")
    return "".join(f"{item}\0" for item in items).encode(errors="surrogateescape")
