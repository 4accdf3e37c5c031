"""jbox's command line. Each mistake has an exit status of its own, which argparse cannot give."""

from __future__ import annotations

import os
import re
from typing import Callable, NamedTuple, TypeVar

from .._errors import CordonError
from .._sandbox.spec import values
from .._sandbox.spec.values import Volume
from .failures import Failure, Status

USAGE = r"""usage: jbox --image-basedir DIR --sandbox-dir DIR [FLAGS] [--] COMMAND [ARGUMENT ...]

Run a program, as an ordinary user, on a writable overlay of an extracted image.
Its output goes to /rw-data/logs/stdout.log and stderr.log inside the sandbox.

  --image-basedir DIR    the image's root; it must be yours, and is never changed
  --sandbox-dir DIR      an empty or new directory, for merged, upper and work
  --ro-volume SRC:DST    mount a directory of yours read-only; \: is a colon and \\ a backslash
  --rw-volume SRC:DST    the same, writable
  --env-var NAME=VALUE   set a variable; there are no others
  --shm-size SIZE        the size of /dev/shm: a whole number, then k, m or g if you like (64m; 0 is no limit)
  --debug                print the system calls of the set-up

The exit status is the program's own, or one of these:"""

_SINGLE = ("--image-basedir", "--sandbox-dir", "--shm-size")
_REPEATABLE = ("--ro-volume", "--rw-volume", "--env-var")
_HELP = "See 'jbox --help'."

Parsed = TypeVar("Parsed")


class Arguments(NamedTuple):
    image: str
    sandbox: str
    volumes: list[Volume]
    env: dict[str, str]
    shm_size: int
    debug: bool
    command: list[str]


def parse(argv: list[str]) -> Arguments:
    given, debug, command = _split(argv)
    for flag, status in (("--image-basedir", Status.NO_IMAGE_FLAG), ("--sandbox-dir", Status.NO_SANDBOX_FLAG)):
        if not given[flag]:
            raise Failure(status, f"{flag} is missing.", _HELP)
    if not command or not command[0]:
        raise Failure(Status.NO_COMMAND, "There is no command to run.", _HELP)
    volumes = [volume(each, flag == "--ro-volume") for flag in ("--rw-volume", "--ro-volume") for each in given[flag]]
    targets = [each.dst for each in volumes]
    for target in {each for each in targets if targets.count(each) > 1}:
        raise Failure(Status.REPEATED_VOLUME_TARGET, f"Two volumes share the target {target!r}.", "Remove one.")
    return Arguments(
        image=_absolute(given["--image-basedir"][0]),
        sandbox=_absolute(given["--sandbox-dir"][0]),
        volumes=volumes,
        env=dict(map(_variable, given["--env-var"])),
        shm_size=shm_size((given["--shm-size"] or ["64m"])[0]),
        debug=debug,
        command=list(_or_fail(Status.BAD_COMMAND, lambda: values.command(command))),
    )


def _split(argv: list[str]) -> tuple[dict[str, list[str]], bool, list[str]]:
    """Each flag's values, whether to debug, and the command."""
    given: dict[str, list[str]] = {flag: [] for flag in (*_SINGLE, *_REPEATABLE)}
    debug, words = False, list(argv)
    while words and words[0].startswith("-") and (word := words.pop(0)) != "--":
        flag, equals, value = word.partition("=")
        if word == "--debug":
            debug = True
            continue
        if flag not in given:
            raise Failure(Status.UNKNOWN_FLAG, f"{flag + equals!r} is not a flag of jbox.", _HELP)
        if not equals and (not words or words[0] in (*given, "--debug", "--")):
            raise Failure(Status.MISSING_VALUE, f"{flag} needs a value.", _HELP)
        if flag in _SINGLE and given[flag]:
            raise Failure(Status.REPEATED_FLAG, f"{flag} is given twice.", "Remove one.")
        given[flag].append(value if equals else words.pop(0))
    return given, debug, words


def _absolute(path: str) -> str:
    """An empty path stays empty, so that an unset shell variable does not come to mean the working directory."""
    return os.path.join(os.getcwd(), path) if path and not path.startswith("/") else path


def volume(text: str, read_only: bool) -> Volume:
    parts = [""]
    for token in re.findall(r"\\.?|.", text, re.DOTALL):
        if token[0] == "\\" and token[1:] not in (":", "\\"):
            raise Failure(
                Status.BAD_ESCAPE,
                f"The volume {text!r} has a stray backslash.",
                r"Write \\ for one, and \: for a colon.",
            )
        if token == ":":
            parts.append("")
        else:
            parts[-1] += token[-1]
    if len(parts) != 2 or not all(parts):
        raise Failure(Status.BAD_VOLUME, f"{text!r} is not a volume.", r"Write SRC:DST, with \: for a colon in either.")
    target = _or_fail(Status.BAD_VOLUME_TARGET, lambda: values.mount_point("A volume's target", parts[1]))
    return Volume(target, _absolute(parts[0]), read_only)


def shm_size(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,19})([kmg]?)", text)
    if not match or (size := int(match[1]) * 1024 ** " kmg".index(match[2] or " ")) >= 2**63:
        raise Failure(Status.BAD_SHM_SIZE, f"--shm-size is {text!r}.", "Write a whole number, then k, m or g: 64m.")
    return int(size)


def _variable(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not name or not equals:
        raise Failure(Status.BAD_ENV_VAR, "An --env-var lacks its name or its '='.", "Write NAME=VALUE.")
    return _or_fail(Status.BAD_ENV_VAR, lambda: values.environment({name: value})[0])


def _or_fail(status: Status, parser: Callable[[], Parsed]) -> Parsed:
    try:
        return parser()
    except CordonError as error:
        raise Failure(status, error.cause, error.remedy) from None
