"""The diff of a changed file, or why there is none."""

from __future__ import annotations

import os
import re
import stat
from typing import TYPE_CHECKING

from ... import line_diff
from ...patterns import matches
from ...trees import Tree, printable
from ..facet import HIDDEN
from . import keepsakes
from .keepsakes import MAX_TEXT

if TYPE_CHECKING:
    from ...history import History
    from ...machines import Clone
    from ...shapes import View

MAX_DIFF = 32 * 1024
MAX_DIFFS = 2 * 1024 * 1024
PRIVATE = "not shown, because not everyone may read it; to see it, list its path in cordon_rehearsal_show"
_UNSURE = "not shown, because it may hold what a task with no_log or diff: false wrote"
_LINE = re.compile(r"[^\n]*\n|[^\n]+")


class Contents:
    def __init__(self, node: Tree, clone: Clone, history: History, view: View) -> None:
        self._node, self._clone, self._view = node, clone, view
        self._packaged = keepsakes.packaged(clone)
        secret = [each["secret_lines"] for each in history.periods]
        self._secret_lines = {digest for each in secret for digest in each or ()}
        self._knows_secrets = None not in secret and (history.is_whole or not history.has_secrets)
        self._room = MAX_DIFFS

    def diff(self, path: str, tree: Tree, is_secret: bool) -> tuple[str, str]:
        """Also return a note. `tree` is the clone's."""
        if is_secret or not self._knows_secrets:
            return "", HIDDEN if is_secret else _UNSURE
        if matches(path, self._view["hide"]):
            return "", "not shown, because it is in cordon_rehearsal_hide"
        if self._room <= 0:
            return "", "not shown, because the report has too many diffs"
        trees = self._node, tree
        before, after = sides = [each.find(path) for each in trees]
        files = [(each, found.status) for each, found in zip(trees, sides) if found and found.is_file]
        is_asked_for = self._view["show_private"] or matches(path, self._view["show"])
        if not is_asked_for and not all(_is_public(each, path, status.st_mode) for each, status in files):
            return "", PRIVATE
        if any(status.st_size > MAX_TEXT for _, status in files):
            return "", "too large to show"
        old, new = (keepsakes.decoded(each.read(path, MAX_TEXT)) for each in trees)
        if "\0" in old + new:
            return "", "binary"
        notes = []
        text, mode = self._packaged.get(path, ("", 0))
        if after and not before and text and (is_asked_for or mode & stat.S_IROTH):
            old, before = text, after
            notes.append("compared with its package's version")
        names = (printable(path).replace("\n", "\\n") if found else os.devnull for found in (before, after))
        diff = line_diff.unified(self._lines(old), self._lines(new), *names)
        self._room -= min(len(diff), MAX_DIFF)
        if len(diff) > MAX_DIFF:
            diff = diff[: diff.rfind("\n", 0, MAX_DIFF) + 1]  # Half a line could be half a secret, which no mask knows.
            notes.append("the diff is cut short")
        return diff, "; ".join(notes)

    def _lines(self, text: str) -> list[str]:
        lines = _LINE.findall(text)
        if self._secret_lines:
            return [f"(a line {HIDDEN})\n" if keepsakes.digest(each) in self._secret_lines else each for each in lines]
        return lines


def _is_public(tree: Tree, path: str, mode: int) -> bool:
    parts = path.split("/")
    folders = (tree.find("/".join(parts[:count])) for count in range(2, len(parts)))
    return bool(mode & stat.S_IROTH) and all(each and each.status.st_mode & stat.S_IXOTH for each in folders)
