"""Turns one call's ordered rules into rules whose order does not matter.

libseccomp has no order of rules. It drops a conditional rule that meets an unconditional one, and runtimes skip a
rule that repeats the default action. Given several rules with !=, < or >, libseccomp 2.5 can lose one or never return.
It is sound on disjoint bit patterns, (mask, value), so the rules become a decision tree of those, argument by argument.
"""

from __future__ import annotations

from .._errors import CordonError
from .rules import EQUAL, LOW_HALF, MASKED_EQUAL, PERMITTING, masked, verdict

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .rules import Json, Verdict

    Pattern = tuple[int, int]
    Leaf = tuple[Verdict, list[Json]]

MAX_LEAVES = 1000
MAX_STEPS = 1_000_000
_WORD = 2**64 - 1
_ANYTHING = (0, 0)


def separate(call: str, rules: list[Json], default: Verdict, has_32bit: bool) -> list[Leaf]:
    """Return (verdict, conditions) pairs of which no two match the same arguments, and none repeats the default."""
    ordered, otherwise = [], default
    for rule in rules:
        if not rule.get("args"):
            otherwise = verdict(rule)
            break
        if has_32bit:
            _require_32bit_meaning(call, rule["args"])
        ordered.append((verdict(rule), rule["args"]))
    while ordered and ordered[-1][0] == otherwise:
        ordered.pop()
    if not ordered:
        return [] if otherwise == default else [(otherwise, [])]
    # Runtimes read two conditions on one argument as alternatives.
    conditions = ordered[0][1]
    if len(ordered) == 1 and otherwise == default and len({each["index"] for each in conditions}) == len(conditions):
        return ordered

    ordered.append((otherwise, []))
    try:
        leaves = _Tree(call, default).leaves(ordered, 0)
    except CordonError:
        # This needs fewer patterns. It comes second because a sandbox is restarted when its filter changes.
        from .bitwise import BitTree

        leaves = BitTree(default, _Tree(call, default).spend).leaves(ordered)
    if not has_32bit:
        return leaves
    # For a 32-bit architecture libseccomp ignores the high halves, so leaves that need one would cover others.
    # They go wherever the default that they then get is no laxer.
    return [
        (answer, conditions)
        for answer, conditions in leaves
        if all(each["valueTwo"] <= LOW_HALF for each in conditions)
        or (default[0] in PERMITTING and answer[0] not in PERMITTING)
    ]


def _require_32bit_meaning(call: str, conditions: list[Json]) -> None:
    if any(each["op"] not in (EQUAL, MASKED_EQUAL) and each["value"] > LOW_HALF for each in conditions):
        raise CordonError(
            f"A condition on {call} has a 64-bit value, which libseccomp would cut short for 32-bit programs.",
            "Use a smaller value, or leave the 32-bit architectures out of the policy.",
        )


class _Tree:
    def __init__(self, call: str, default: Verdict) -> None:
        self.call, self.default, self.steps = call, default, 0

    def leaves(self, ordered: list[Leaf], index: int) -> list[Leaf]:
        """Decide by this argument and the later ones, among rules that the earlier ones have not ruled out."""
        decisive = next(n for n, (_, args) in enumerate(ordered) if all(each["index"] < index for each in args))
        ordered = ordered[: decisive + 1]
        if all(answer == ordered[0][0] for answer, _ in ordered):
            return [] if ordered[0][0] == self.default else [(ordered[0][0], [])]
        branches = [
            (patterns, self.leaves([ordered[n] for n in matching], index + 1))
            for matching, patterns in self._classes(ordered, index).items()
        ]
        if all(below == branches[0][1] for _, below in branches):
            return branches[0][1]
        self.spend(0, sum(len(patterns) * len(below) for patterns, below in branches))
        return [
            (answer, [masked(index, *pattern), *conditions])
            for patterns, below in branches
            for pattern in patterns
            for answer, conditions in below
        ]

    def _classes(self, ordered: list[Leaf], index: int) -> dict[tuple[int, ...], list[Pattern]]:
        """Divide an argument's values by the positions of the rules that they satisfy."""
        decided: dict[tuple[int, ...], list[Pattern]] = {}
        classes: dict[tuple[int, ...], list[Pattern]] = {(): [_ANYTHING]}
        for position, (_, conditions) in enumerate(ordered):
            divided: dict[tuple[int, ...], list[Pattern]] = {}
            is_final = all(each["index"] <= index for each in conditions)
            for matching, inside in classes.items():
                outside: list[Pattern] = []
                for condition in conditions:
                    if condition["index"] == index:
                        inside, rest = self._divide(inside, condition)
                        outside += rest
                if inside:
                    (decided if is_final else divided)[(*matching, position)] = inside
                if outside:
                    divided[matching] = outside
            classes = divided
            self.spend(len(classes), len(classes))
        return decided

    def _divide(self, values: list[Pattern], condition: Json) -> tuple[list[Pattern], list[Pattern]]:
        inside: list[Pattern] = []
        for pattern in _patterns(condition):
            self.spend(len(values))
            inside += [(each[0] | pattern[0], each[1] | pattern[1]) for each in values if _meet(each, pattern)]
            values = [rest for each in values for rest in _without(each, pattern)]
        return (values, inside) if condition["op"] == "SCMP_CMP_NE" else (inside, values)

    def spend(self, steps: int, leaves: int = 0) -> None:
        self.steps += steps
        if self.steps > MAX_STEPS or leaves > MAX_LEAVES:
            raise CordonError(
                f"The conditions on {self.call} are too many or too intricate for a seccomp filter.",
                "Use fewer of them, above all of those that compare with ne, lt, le, gt and ge.",
            )


def _meet(one: Pattern, other: Pattern) -> bool:
    return not (one[1] ^ other[1]) & one[0] & other[0]


def _without(whole: Pattern, part: Pattern) -> list[Pattern]:
    if not _meet(whole, part):
        return [whole]
    (mask, value), rest = whole, []
    while part[0] & ~mask:
        # The low half first, so that its patterns hold whatever the high half is.
        free = part[0] & ~mask
        bit = 1 << ((free & LOW_HALF or free).bit_length() - 1)
        mask |= bit
        rest.append((mask, value | (bit & ~part[1])))
        value |= bit & part[1]
    return rest


def _patterns(condition: Json) -> list[Pattern]:
    """The values for which a condition holds or, if it is !=, fails."""
    comparison, value = condition["op"][len("SCMP_CMP_") :], condition["value"]
    if comparison == "MASKED_EQ":
        return [(value, condition["valueTwo"])]
    if comparison in ("EQ", "NE"):
        return [(_WORD, value)]
    # Below the bits that they share, a smaller number lacks a bit that the value has. A larger one, the reverse.
    differing = [1 << bit for bit in reversed(range(64)) if bool(value >> bit & 1) == comparison.startswith("L")]
    beyond = [(_WORD & -bit, (value ^ bit) & -bit) for bit in differing]
    return beyond + ([(_WORD, value)] if comparison.endswith("E") else [])
