from __future__ import annotations

import typing

import pytest

from plugins.module_utils import _tuples


@pytest.mark.parametrize("base", [_tuples.NamedTuple, typing.NamedTuple], ids=["ours", "typing"])
def test_it_behaves_as_the_one_in_typing(base):
    class Range(base):
        start: int
        size: int = 10

        @property
        def end(self):
            return self.start + self.size

    made = Range(5)._replace(start=6)
    assert (made, made.end, made._asdict(), repr(made)) == (
        (6, 10),
        16,
        {"start": 6, "size": 10},
        "Range(start=6, size=10)",
    )
    with pytest.raises(AttributeError):
        made.other = 1
    with pytest.raises(TypeError):
        Range()
