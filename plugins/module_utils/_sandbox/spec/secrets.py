"""The option `secrets`. No message here quotes a value, or a key that may be one by mistake."""

from __future__ import annotations

import binascii
import re

from ..._errors import CordonError
from ..._tuples import NamedTuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FOLDER = "/run/secrets"
MAX_COUNT, MAX_BYTES = 256, 1 << 20
_KEYS = {"content", "encoding", "owner", "group", "mode"}
_FORM = "Write NAME: content, or under NAME the key content, with any of encoding, owner, group and mode."


class Secret(NamedTuple):
    name: str
    content: str  # In base64.
    owner: str  # With none, the sandbox's user.
    group: str
    mode: str


def parse(given: object) -> tuple[Secret, ...]:
    """Take a dictionary by name, or a list of dictionaries that each have a `name`."""
    if isinstance(given, list) and all(isinstance(each, dict) and "name" in each for each in given):
        named = [(each["name"], {key: each[key] for key in each.keys() - {"name"}}) for each in given]
    elif isinstance(given, dict):
        named = list(given.items())
    else:
        raise CordonError("secrets is not a dictionary of names.", _FORM)
    if len(named) > MAX_COUNT:
        raise CordonError(f"There are over {MAX_COUNT} secrets.", "Use fewer.")
    found = sorted(_secret(str(name), settings) for name, settings in named)
    if len({each.name for each in found}) < len(found):
        raise CordonError("Two secrets have the same name.", "Rename one.")
    if sum(len(binascii.a2b_base64(each.content)) for each in found) > MAX_BYTES:
        raise CordonError("The secrets hold more than 1 MiB in all.", "Put large files on a read-only volume.")
    return tuple(found)


def _secret(name: str, given: Any) -> Secret:
    if not re.fullmatch(r"[A-Za-z0-9_.][A-Za-z0-9_.-]{0,127}", name) or name in (".", ".."):
        raise CordonError("A secret's name is not valid.", "Use up to 128 ASCII letters, digits, '.', '_' and '-'.")
    settings = given if isinstance(given, dict) else {"content": given}
    settings = {key: value for key, value in settings.items() if value is not None}
    if "content" not in settings or not settings.keys() <= _KEYS:
        raise CordonError(f"The secret {name} has no content, or has a key that is not known.", _FORM)
    content = _content(name, settings["content"], str(settings.get("encoding", "text")).strip().lower())
    owner, group = (str(settings.get(key, "")).strip() for key in ("owner", "group"))
    if not re.fullmatch(r"[^:\s\0]{0,256}:[^:\s\0]{0,256}", f"{owner}:{group}"):
        raise CordonError(f"The owner or the group of the secret {name} is not valid.", "Give a name or a number.")
    encoded = binascii.b2a_base64(content, newline=False).decode()
    return Secret(name, encoded, owner, group, _mode(name, settings.get("mode", "0400")))


def _content(name: str, given: object, encoding: str) -> bytes:
    if not isinstance(given, str):  # YAML has read 0123 as 83 by now, so a number cannot be trusted either.
        remedy = "Put it in quotes, or end its template with `| string`."
        raise CordonError(f"The content of the secret {name} must be text, not {type(given).__name__}.", remedy)
    try:
        if encoding == "text":
            return given.encode(errors="surrogateescape")
        if encoding == "base64" and re.fullmatch(r"[A-Za-z0-9+/\s]*[=\s]*", given):
            return binascii.a2b_base64(given)
    except ValueError:
        pass
    raise CordonError(f"The content of the secret {name} does not fit its encoding.", "That can be text or base64.")


def _mode(name: str, given: object) -> str:
    """YAML reads an unquoted 0440 as 288, which is right, and 440 as itself, which would be 0670."""
    digits = f"{given:o}" if isinstance(given, int) and given < 400 else given
    if not isinstance(digits, str) or not re.fullmatch("0?[0-7]{3}", digits.strip()):
        raise CordonError(f"The mode of the secret {name} is not valid.", 'Write three octal digits in quotes: "0440".')
    return digits.strip().zfill(4)
