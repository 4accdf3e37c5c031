"""A sandbox's secrets: their files on the stage, and keeping their values out of what it prints."""

from __future__ import annotations

import binascii
import os

from .._errors import CordonError

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Iterable

    from .._store.ids import IdRows
    from .running import RunningSandbox
    from .shapes import Secrets

FOLDER = "secrets"  # On the stage.
MASK = b"********"
_SHORTEST_MASKED = 4  # Anything shorter would match all over, and so give itself away.


def write(sandbox: RunningSandbox, secrets: Secrets) -> None:
    """This comes after the stage is built, since an owner's name is looked up in the sandbox's own files."""
    for secret in secrets["files"]:
        try:
            account = sandbox.account(secret["owner"])
            gid = sandbox.account(f"{account.uid}:{secret['group']}").gid if secret["group"] else account.gid
            owner = _on_stage(account.uid, secrets["ids"][0]), _on_stage(gid, secrets["ids"][1])
        except CordonError as error:
            raise CordonError(f"The secret {secret['name']} cannot have its owner. {error}") from None
        with open(os.open(f"{FOLDER}/{secret['name']}", os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0), "wb") as stream:
            stream.write(binascii.a2b_base64(secret["content"]))
            os.fchown(stream.fileno(), *owner)
            os.fchmod(stream.fileno(), int(secret["mode"], 8))


def _on_stage(number: int, rows: IdRows) -> int:
    for inside, outside, count in rows:
        if inside <= number < inside + count:
            return outside + number - inside
    remedy = 'Give the user subordinate IDs with cordon.linux.subid, or set owner: root and mode: "0444".'
    raise CordonError(f"The node has no ID for the sandbox's {number}.", remedy)


class Mask:
    """Hides the values where they appear as they are. A program that encodes or splits one gets past it."""

    def __init__(self, contents: Iterable[str]) -> None:
        values = {binascii.a2b_base64(each).strip() for each in contents}
        self._values = sorted((each for each in values if len(each) >= _SHORTEST_MASKED), key=len, reverse=True)

    def __call__(self, output: bytes) -> bytes:
        for value in self._values:
            output = output.replace(value, MASK)
        return output


def mask_for(secrets: Secrets | None) -> Mask:
    return Mask(each["content"] for each in (secrets["files"] if secrets else ()))
