"""typing.NamedTuple for the code that `cordon run` imports, where typing would add a tenth to the time."""

from __future__ import annotations

import collections

__all__ = ["NamedTuple"]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import NamedTuple
else:

    class _FromAnnotations(type):
        def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, object]) -> type:
            if not bases:
                return super().__new__(cls, name, bases, body)
            fields = body["__annotations__"]
            base = collections.namedtuple(name, fields, defaults=[body.pop(each) for each in fields if each in body])
            return type(name, (base,), {**body, "__slots__": ()})

    class NamedTuple(metaclass=_FromAnnotations):
        pass
