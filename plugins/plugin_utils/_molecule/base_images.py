"""The images that a Dockerfile names. To Docker a short name means Docker Hub, and to buildah it means nothing."""

from __future__ import annotations

import re
import shlex
from typing import Any, Callable, Mapping

from .images import registry_of

_GAP = r"(?:[ \t]|\\[ \t]*\r?\n)+"
_ARG = re.compile(rf"ARG{_GAP}(.*)", re.IGNORECASE | re.DOTALL)
_FROM = re.compile(rf"FROM{_GAP}(?:--\S+{_GAP})*(?P<image>\S+)(?:{_GAP}AS{_GAP}(?P<stage>\S+))?", re.IGNORECASE)
_COPY = re.compile(rf"(?:COPY|RUN)(?:{_GAP}--\S+)*?{_GAP}--(?:mount=(?:\S+,)?)?from=(?P<image>[^\s,]+)", re.IGNORECASE)
_INSTRUCTION = re.compile(r"[^\s#\ufeff](?:\\[ \t]*\r?\n|.)*|#.*")
_HERE_DOCUMENT = re.compile(r"""<<-?["']?([A-Za-z_]\w*)""")
_VARIABLE = re.compile(r"\$(?:(\w+)|\{(\w+)(?::?-([^}]*))?\})")


def qualify(text: str, arguments: Mapping[str, Any], is_local: Callable[[str], bool]) -> tuple[str, list[str]]:
    """Return the Dockerfile with Docker Hub spelled out, and the images that it takes from registries."""
    variables: dict[str, str] = {}
    stages, bases, has_begun, position = {"scratch"}, [], False, 0
    while instruction := _INSTRUCTION.search(text, position):
        position = _end_of(instruction, text)
        if not has_begun and (declared := _ARG.match(instruction[0])):
            for name, _, default in (each.partition("=") for each in _words(declared[1])):
                variables[name] = str(arguments.get(name, _expand(default, variables)))
        found = _FROM.match(text, instruction.start()) or _COPY.match(text, instruction.start())
        if not found:
            continue
        has_begun, image = True, _expand(found["image"], variables).strip("\"'")
        if image and image.lower() not in stages and not image.isdigit() and "$" not in image:
            is_short = registry_of(image) == "docker.io" and not re.match(r"[^/]*docker\.(io|com)/", image)
            if is_short and not is_local(image):
                image = f"docker.io/{image}" if "/" in image else f"docker.io/library/{image}"
                text = text[: found.start("image")] + image + text[found.end("image") :]
                position += len(image) - len(found["image"])
            bases.append(image)
        stages.add((found.groupdict().get("stage") or "").lower())
    return text, bases


def _end_of(instruction: re.Match[str], text: str) -> int:
    """A line of a here-document may begin with `from`, too."""
    marker = _HERE_DOCUMENT.search(instruction[0]) if not instruction[0].startswith("#") else None
    last = marker and re.compile(rf"^\t*{marker[1]}\r?$", re.MULTILINE).search(text, instruction.end())
    return (last or instruction).end()


def _words(text: str) -> list[str]:
    try:
        return shlex.split(re.sub(_GAP, " ", text))
    except ValueError:  # The builder will say what is wrong with it.
        return []


def _expand(text: str, variables: Mapping[str, str]) -> str:
    """A variable that only the builder knows stays as it is."""

    def value(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        return variables.get(name) or match[3] or ("" if name in variables else match[0])

    return _VARIABLE.sub(value, text)
