"""Reads the JSON and YAML files that users write, however they saved them, and words what is wrong in them."""

from __future__ import annotations

import codecs
import difflib
import json
from typing import Any, Callable, Collection, Iterable, Mapping

import yaml

from ..module_utils._errors import CordonError
from ._nulls import warn_if_loosening

try:
    import voluptuous as vol
except ImportError:
    raise CordonError(
        "The Python package voluptuous is missing on the controller.",
        "Install it for the Python that runs Ansible: python3 -m pip install voluptuous",
    ) from None

MAX_BYTES = 1024 * 1024
MAX_VALUES = 50_000
MAX_PROBLEMS_SHOWN = 10

Validator = Callable[[Any], Any]

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Without a mark, which of the first four bytes are zero tells the encoding, as a document starts in ASCII.
_ZERO_BYTES = {"0001": "utf-32-be", "1000": "utf-32-le", "0101": "utf-16-be", "1010": "utf-16-le"}


def read_text(path: str, source: str | None = None) -> str:
    """The text of a file. `source` is what messages call it, if not by its path."""
    try:
        with open(path, "rb") as stream:
            return decode(stream.read(MAX_BYTES + 1), source or path)
    except OSError as error:
        raise CordonError(f"Cannot read {source or path}: {error.strerror}.") from None


def decode(content: bytes, source: str) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and end every line with a line feed."""
    if len(content) > MAX_BYTES:
        raise CordonError(f"{source} is larger than the limit of {MAX_BYTES // 1024} KiB.", "Is it the right file?")
    unmarked = _ZERO_BYTES.get("".join("1" if byte else "0" for byte in content[:4]), "utf-8")
    encoding = next((name for marks, name in _MARKS if content.startswith(marks)), unmarked)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise CordonError(
            f"{source}, line {line}: the byte {content[error.start]:#04x} is not valid {encoding.upper()}.",
            "Save the file as UTF-8.",
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def parse(text: str, source: str) -> Any:
    """Parse JSON or YAML. A repeated key is an error, because one of its values would be lost."""
    try:
        document = _parse(text, source)
    except (RecursionError, ValueError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise CordonError(f"Cannot read {source}: {cause}.") from None
    if document is None:
        raise CordonError(f"{source} is empty.")
    _require_small(document, source)
    return document


def _parse(text: str, source: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        if text.lstrip().startswith(("{", "/")) and source.lower().endswith((".json", ".json.j2")):
            raise CordonError(
                f"{source}, line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}.",
                "JSON has no comments, and no comma after the last item.",
            ) from None
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        remedy = "Put a value that starts with @ in quotes." if "'@'" in str(error.problem) else ""
        raise CordonError(f"{source}{where}: not valid YAML: {error.problem}.", remedy) from None
    except yaml.YAMLError as error:
        raise CordonError(f"{source} is not JSON or YAML text: {str(error).splitlines()[0]}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"the key {shown(key)} is given twice in one object")
        found[key] = value
    return found


class _Loader(yaml.SafeLoader):
    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {shown(key.value)} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        if len(node.value) > MAX_VALUES:
            raise ValueError(f"its merge keys make more than {MAX_VALUES} values")


def _require_small(document: Any, source: str) -> None:
    """YAML's aliases let a small file stand for a vast or endless document."""
    pending, count = [document], 0
    while pending:
        value = pending.pop()
        children = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
        count += len(children)
        if count > MAX_VALUES:
            raise CordonError(f"{source} holds more than the limit of {MAX_VALUES} values.")
        pending += children


def validate(schema: Any, document: Any, source: str) -> Any:
    """Return what a voluptuous schema makes of a document, or raise with the path of each problem."""
    try:
        return vol.Schema(schema)(document)
    except vol.MultipleInvalid as invalid:
        problems = [f"{path_text(error.path)}: {error.msg}".rstrip(".?") + _ending(error) for error in invalid.errors]
    if len(problems) > MAX_PROBLEMS_SHOWN:
        problems[MAX_PROBLEMS_SHOWN:] = [f"And {len(problems) - MAX_PROBLEMS_SHOWN} more."]
    raise CordonError(f"{source} is not valid. {' '.join(problems)}")


def _ending(error: vol.Invalid) -> str:
    return "?" if error.msg.endswith("?") else "."


def path_text(path: Iterable[Any]) -> str:
    """Such as syscalls[3].names[0]."""
    steps = [f"[{step}]" if isinstance(step, int) else f".{str(step)[:60]}" for step in path]
    return "".join(steps).lstrip(".") or "top level"


def shown(value: Any) -> str:
    """A user's value, quoted and cut short for a message."""
    text = repr(str(value) if isinstance(value, str) else value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def suggestion(word: Any, choices: Collection[str]) -> str:
    """A sentence with the valid name nearest to the word, or else with all of a few, or else nothing."""
    by_folded = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower()[:60], by_folded, n=1)
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from {', '.join(sorted(choices))}." if len(choices) <= 20 else ""


def one_of(kind: str, choices: Collection[str], prefix: str = "") -> Validator:
    """Accept a choice in any case, with or without its prefix, and return it as it is spelt among the choices."""
    by_folded = {choice.lower(): choice for choice in choices}

    def check(value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) else None
        found = word is not None and (by_folded.get(word) or by_folded.get(prefix.lower() + word))
        if not found:
            whole = prefix + word if word and not word.startswith(prefix.lower()[:3]) else value
            raise vol.Invalid(f"{shown(value)} is not {kind}. {suggestion(whole, choices)}".strip())
        return found

    return check


def mapping(fields: dict[Any, Any], ignored: Callable[[str], bool] = lambda key: False) -> Validator:
    """A voluptuous dict whose keys may be in any case, whose nulls count as absent, and whose typos get a hint."""
    schema, keys = vol.Schema(fields), {str(key).lower(): str(key) for key in fields}

    def check(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise vol.Invalid(f"expected keys and values, not {shown(value)}")
        known: dict[str, Any] = {}
        errors = []
        for given, item in value.items():
            key = keys.get(str(given).strip().lower())
            if key in known:
                errors.append(vol.Invalid("this key is given twice", [str(given)]))
            elif key is None and not ignored(str(given)):
                errors.append(vol.Invalid(f"unknown key. {suggestion(given, keys.values())}".strip(), [str(given)]))
            elif key is not None and item is not None:
                known[key] = item
            elif key is not None:
                warn_if_loosening(key)
        try:
            checked = schema(known)
        except vol.MultipleInvalid as invalid:
            errors += invalid.errors
        if errors:
            raise vol.MultipleInvalid(errors)
        return checked

    return check


def sequence(item: Validator) -> Validator:
    """A list, or one item that stands for a list. Unlike voluptuous's own, it reports every item that is wrong."""
    schema = vol.Schema(item)

    def check(value: Any) -> list[Any]:
        checked, errors = [], []
        for index, each in enumerate(value if isinstance(value, (list, tuple)) else [value]):
            try:
                checked.append(schema(each))
            except vol.MultipleInvalid as invalid:
                invalid.prepend([index])
                errors += invalid.errors
                if len(errors) > 10 * MAX_PROBLEMS_SHOWN:  # Finding the nearest name is slow.
                    break
        if errors:
            raise vol.MultipleInvalid(errors)
        return checked

    return check
