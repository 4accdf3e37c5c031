"""Messages as bytes: `name=value` and a NUL for each field, a name repeating for a list.

JSON and dataclasses would do, but importing them would slow the start of every keeper, relay and warm Python.
"""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, TypeVar

    from typing_extensions import dataclass_transform

    Shape = TypeVar("Shape", bound="Message")
else:

    def dataclass_transform(**_: bool) -> object:
        return lambda shape: shape


MAX_COMMAND = 128 * 1024 - 1  # The kernel's limit on one argument.
_READERS = {"str": str, "int": int, "float": float, "bool": bool}


class Fields:
    """A message whose shape is not known yet."""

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

    def read_as(self, shape: type[Shape]) -> Shape:
        """Fields that the shape lacks are passed over, since a later release may have added them."""
        values: dict[str, Any] = {}
        for name, kind in shape.kinds.items():
            if kind.startswith("list["):
                values[name] = list(map(_READERS[kind[5:-1]], self.all(name)))
            elif name in self._values:
                values[name] = _READERS[kind](self[name])
        return shape(**values)


@dataclass_transform(kw_only_default=True)
class Message:
    """Declare fields as for a dataclass: each a str, int, float or bool, or a list of those. Lists default to empty."""

    kinds = {}  # type: dict[str, str]

    def __init_subclass__(cls) -> None:
        cls.kinds = {**cls.kinds, **vars(cls).get("__annotations__", {})}

    def __init__(self, **values: Any) -> None:
        vars(self).update({name: [] for name, kind in self.kinds.items() if kind.startswith("list[")}, **values)
        for name in values.keys() - self.kinds.keys():
            raise TypeError(f"The message {type(self).__name__} has no field {name!r}.")
        for name in (name for name in self.kinds if not hasattr(self, name)):
            raise TypeError(f"The message {type(self).__name__} lacks the field {name!r}.")

    def __bytes__(self) -> bytes:
        return encode(**{name: getattr(self, name) for name in self.kinds})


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
