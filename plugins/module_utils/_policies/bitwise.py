"""Turns one call's ordered rules into disjoint bit patterns, by deciding on one bit at a time from the highest.

A bit that makes no difference is left out, so several ranges of one argument take only a few patterns each.
"""

from __future__ import annotations

import functools

from .rules import MASKED_EQUAL, masked

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Callable

    from .rules import Json, Verdict

    Condition = tuple[int, str, int, int]  # Its index, op, value and valueTwo.
    Rule = tuple[Verdict, tuple[Condition, ...]]
    Pattern = tuple[Verdict, int, int]  # With a mask and a value, over all the arguments as one number.

_BITS = 64
_WORD = 2**_BITS - 1
_ARGUMENTS = 6


class BitTree:
    """`spend` is told of the steps taken and the patterns found, and raises if they are too many."""

    def __init__(self, default: Verdict, spend: Callable[[int, int], None]) -> None:
        self._default, self._spend = default, spend
        self._decide = functools.lru_cache(maxsize=None)(self._patterns)

    def leaves(self, ordered: list[tuple[Verdict, list[Json]]]) -> list[tuple[Verdict, list[Json]]]:
        """The last rule must have no conditions."""
        rules = tuple(
            (answer, tuple((each["index"], each["op"], each["value"], each.get("valueTwo", 0)) for each in conditions))
            for answer, conditions in ordered
        )
        return [(answer, _conditions(mask, value)) for answer, mask, value in self._decide(rules, _BITS - 1)]

    def _patterns(self, rules: tuple[Rule, ...], bit: int) -> list[Pattern]:
        """`rules` hold only the conditions that the earlier arguments and the higher bits have left open."""
        if all(answer == rules[0][0] for answer, _ in rules):
            return [] if rules[0][0] == self._default else [(rules[0][0], 0, 0)]
        index = min(condition[0] for _, conditions in rules for condition in conditions)
        halves = []
        for digit in (0, 1):
            rest = _given(rules, index, bit, digit)
            is_open = any(condition[0] == index for _, conditions in rest for condition in conditions)
            halves.append(self._decide(rest, bit - 1 if is_open else _BITS - 1))
        self._spend(len(rules) + len(halves[0]), 0)
        if halves[0] == halves[1]:
            return halves[0]
        self._spend(0, len(halves[0]) + len(halves[1]))
        place = 1 << (index * _BITS + bit)
        return [
            (answer, mask | place, value | place * digit) for digit in (0, 1) for answer, mask, value in halves[digit]
        ]


def _given(rules: tuple[Rule, ...], index: int, bit: int, digit: int) -> tuple[Rule, ...]:
    """What is left of the rules once one more bit of an argument is known."""
    rest = []
    for answer, conditions in rules:
        outcomes = [_holds(each, bit, digit) if each[0] == index else None for each in conditions]
        if False not in outcomes:
            rest.append((answer, tuple(each for each, outcome in zip(conditions, outcomes) if outcome is None)))
            if not rest[-1][1]:
                break
    return tuple(rest)


def _holds(condition: Condition, bit: int, digit: int) -> bool | None:
    """None if it still depends on the lower bits."""
    _, operator, value, value_two = condition
    own = value >> bit & 1
    if operator == MASKED_EQUAL:
        if own and digit != value_two >> bit & 1:
            return False
        return None if value % (1 << bit) else True
    if digit != own:
        return operator[-2:] in (("NE", "GT", "GE") if digit else ("NE", "LT", "LE"))
    return None if bit else operator[-2:] in ("EQ", "LE", "GE")


def _conditions(mask: int, value: int) -> list[Json]:
    words = [(index, mask >> index * _BITS & _WORD, value >> index * _BITS & _WORD) for index in range(_ARGUMENTS)]
    return [masked(*each) for each in words if each[1]]
