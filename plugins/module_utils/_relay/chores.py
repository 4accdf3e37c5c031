"""What Ansible asks a shell to do with a task's temporary folder. The warm Python does it instead, as the same user."""

from __future__ import annotations

import os
import shutil
import stat

from . import frames

_MODES = {"u+x": stat.S_IXUSR, "u+rwx": stat.S_IRWXU}


def do(channel: frames.Channel, chore: str, operands: list[str]) -> int:
    """Return an exit status, as the shell would."""
    try:
        if chore == "mkdir":
            _make_folder(*operands)
        elif chore == "write":
            _write(channel, *operands)
        elif chore == "chmod":
            _add_mode(*operands)
        elif os.path.lexists(operands[0]):
            shutil.rmtree(operands[0])
    except OSError as error:
        channel.send(frames.STDERR, os.fsencode(f"{error.filename or operands[-1]}: {error.strerror or error}\n"))
        return 1
    return 0


def _make_folder(path: str) -> None:
    usual = os.umask(0o077)
    try:
        os.makedirs(path)
    finally:
        os.umask(usual)


def _write(channel: frames.Channel, path: str) -> None:
    with open(path, "wb") as stream:
        while (frame := channel.receive())[0] != frames.EOF:
            stream.write(frame[1])


def _add_mode(mode: str, *paths: str) -> None:
    for path in paths:
        os.chmod(path, stat.S_IMODE(os.stat(path).st_mode) | _MODES[mode])
