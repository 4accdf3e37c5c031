"""A report as text, Markdown or JSON."""

from __future__ import annotations

import json
import re
from typing import Any, Iterator, Mapping

from . import outline
from .outline import Line, Part, Section

FORMATS = ("text", "json", "markdown")
MAX_MARKDOWN = 65_536  # The most that GitHub takes in a comment.
_MAX_FIELD = 1000
_KEPT_FOR_LAST_WORDS = 400


def render(report: Mapping[str, Any], form: str) -> str:
    if form == "json":
        return json.dumps(report, indent=2) + "\n"
    if form == "markdown":
        return _markdown(outline.opening(report), outline.sections(report))
    return _opening(report) + "".join(f"{each}\n" for each in _text(outline.sections(report)))


def render_confirmation(confirmation: Mapping[str, Any], form: str) -> str:
    """What --apply has to say."""
    if form == "json":
        return json.dumps(confirmation, indent=2) + "\n"
    sections = [
        Section(
            name,
            node["state"],
            [
                Part(key.capitalize(), [Line("", each) for each in node[key]])
                for key in ("differences", "notes")
                if node[key]
            ],
        )
        for name, node in confirmation["nodes"].items()
    ]
    if form == "markdown":
        plain = [f"{each.nodes}: {each.totals}." for each in sections if not each.parts]
        return _markdown([*confirmation["verdict"], *plain], sections)
    return "".join(f"{each}\n" for each in (*map(_plain, confirmation["verdict"]), *_text(sections)))


def _opening(report: Mapping[str, Any]) -> str:
    return "".join(f"{_plain(each)}\n" for each in outline.opening(report))


def _text(sections: list[Section]) -> Iterator[str]:
    for section in sections:
        if section.nodes:
            yield from ("", _plain(": ".join(filter(None, [section.nodes, section.totals]))))
        for part in section.parts:
            yield from ("", f"  {part.title}" if section.nodes else part.title)
            for line in part.lines:
                words = [line.label and f"{line.label:10}", line.name, line.detail and f"({line.detail})"]
                yield _plain(f"    {' '.join(filter(None, [*words, line.tasks and f'[{line.tasks}]']))}")
                yield from (f"        {each}" for each in _diff_lines(line.diff))


def _markdown(sentences: list[str], sections: list[Section]) -> str:
    """Every line comes before any diff, and the weightier before the rest, for as long as there is room."""
    head = "".join(f"{_escaped(each)}\n\n" for each in sentences)[: MAX_MARKDOWN // 2]
    places = [(section, part, line) for section in sections for part in section.parts for line in part.lines]
    room = MAX_MARKDOWN - _KEPT_FOR_LAST_WORDS - _width(head)
    by_weight = sorted(range(len(places)), key=lambda at: -places[at][2].weight)
    items: dict[int, str] = {}
    opened: set[int] = set()
    for at in by_weight:
        section, part, line = places[at]
        headings = {id(section): _heading(section), id(part): f"### {part.title}\n\n\n"}
        cost = _width(item := _item(line)) + sum(_width(text) for key, text in headings.items() if key not in opened)
        if cost <= room:
            items[at], room = item, room - cost
            opened.update(headings)
    lost_diffs = 0
    for at in (each for each in by_weight if each in items and places[each][2].diff):
        if _width(block := _block(places[at][2].diff)) <= room:
            items[at], room = items[at] + block, room - _width(block)
        else:
            lost_diffs += 1
    pieces = [head]
    earlier: tuple[object, object] = (None, None)
    for at in sorted(items):
        section, part, _ = places[at]
        if part is not earlier[1]:
            pieces += ["\n" if earlier[1] else "", _heading(section) if section is not earlier[0] else ""]
            pieces.append(f"### {part.title}\n\n")
        pieces.append(items[at])
        earlier = (section, part)
    if lost_diffs or len(items) < len(places):
        lost = f"{len(places) - len(items)} lines and {lost_diffs} diffs"
        pieces.append(f"\n**Left out, to fit a comment: {lost}.** The text and JSON formats have them.\n")
    return "".join(pieces)


def _heading(section: Section) -> str:
    return f"## {': '.join(filter(None, [_code(section.nodes), section.totals]))}\n\n" if section.nodes else ""


def _item(line: Line) -> str:
    words = [line.label, _code(line.name), _code(line.detail), line.tasks and f"by {_code(line.tasks)}"]
    return f"- {' '.join(filter(None, words))}\n"


def _block(diff: str) -> str:
    lines = [f"{_fence(diff)}diff", *_diff_lines(diff), _fence(diff)]
    return "\n" + "".join(f"  {each}\n" for each in lines) + "\n"


def _width(text: str) -> int:
    """In bytes, which are never fewer than characters, however those are counted."""
    return len(text.encode())


def _diff_lines(diff: str) -> list[str]:
    """Less the two that name the file."""
    return ["\t".join(map(_plain, each.split("\t"))) for each in diff.rstrip("\n").split("\n")[2:]]


def _plain(text: str) -> str:
    """One line. Whatever a terminal would act on is spelt out."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else each.encode("unicode_escape").decode() for each in text)


def _short(text: str) -> str:
    return _plain(text if len(text) <= _MAX_FIELD else f"{text[:_MAX_FIELD]}...")


def _escaped(text: str) -> str:
    """A sentence in which nothing is markup, a link or a mention."""
    return re.sub(r"\S*([\\`*_\[\]<>#|~&@!$]|://|www\.)\S*", lambda match: _code(match[0]), _short(text))


def _fence(text: str, shortest: int = 3) -> str:
    """More backticks than the text has in a row, so that it cannot end its own quotation."""
    return "`" * max([shortest, *(len(run) + 1 for run in re.findall("`+", text))])


def _code(text: str) -> str:
    fence, padding = _fence(text, 1), " " if "`" in text else ""
    return f"{fence}{padding}{_short(text)}{padding}{fence}" if text.strip() else ""
