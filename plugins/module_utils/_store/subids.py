"""Reading subordinate ID ranges, as shadow's tools read them."""

from __future__ import annotations

import pwd

from .._kernel import processes
from .._tuples import NamedTuple

FILES = {"uid": "/etc/subuid", "gid": "/etc/subgid"}
ID_LIMIT = 2**32 - 1


class Entry(NamedTuple):
    owner: str
    start: int
    size: int
    line: int

    @property
    def end(self) -> int:
        return self.start + self.size

    def overlaps(self, start: int, size: int) -> bool:
        return self.start < start + size and start < self.end


def parse(content: bytes) -> tuple[list[Entry], list[int]]:
    """Return the entries of a subuid or subgid file, and the numbers of the lines that are malformed."""
    entries, malformed = [], []
    for number, line in enumerate(content.split(b"\n"), 1):
        if not line.strip() or line.startswith(b"#"):
            continue
        owner, *fields = line.decode(errors="surrogateescape").split(":")
        numbers = [_number(field) for field in fields]
        if owner and len(numbers) == 2 and numbers[0] >= 0 and numbers[1] > 0 and sum(numbers) <= ID_LIMIT:
            entries.append(Entry(owner, numbers[0], numbers[1], number))
        else:
            malformed.append(number)
    return entries, malformed


def _number(field: str) -> int:
    """Read a number as strtoul does with base 0. Return -1 for anything else, a trailing carriage return included."""
    text = field.lstrip(" \t").lower()
    if not (text.isascii() and text.isalnum()) or text.startswith("0o") or len(text) > 20:
        return -1
    try:
        return int(text, 16 if text.startswith("0x") else 8 if text.startswith("0") else 10)
    except ValueError:
        return -1


def read(kind: str) -> list[Entry]:
    try:
        with open(FILES[kind], "rb") as stream:
            return parse(stream.read())[0]
    except FileNotFoundError:
        return []


def name_service() -> str | None:
    """The service that nsswitch.conf names for subordinate IDs, if it is not the files."""
    try:
        with open("/etc/nsswitch.conf", errors="replace") as stream:
            for line in stream:
                database, _, services = line.partition("#")[0].partition(":")
                if database.strip().lower() == "subid" and services.split()[:1] not in ([], ["files"]):
                    return services.split()[0]
    except FileNotFoundError:
        pass
    return None


def find_account(user: str | int) -> pwd.struct_passwd | None:
    """An int is a UID. Text is a name or, only if no account has that name, a UID."""
    try:
        return pwd.getpwuid(user) if isinstance(user, int) else pwd.getpwnam(user)
    except (KeyError, ValueError, OverflowError):
        is_number = isinstance(user, str) and user.isascii() and user.isdigit() and len(user) <= 20
        return find_account(int(user)) if is_number else None


def owner_names(user: str | int) -> set[str]:
    """The ways in which a line may name this user: by name, and by number unless that is another user's name."""
    account = find_account(user)
    if account is None:
        return {str(user)}
    namesake = find_account(str(account.pw_uid)) or account
    return {account.pw_name, str(account.pw_uid)} if namesake.pw_uid == account.pw_uid else {account.pw_name}


def ranges_of(user: str | int, kind: str) -> list[tuple[int, int]]:
    """A user's (start, size) ranges of kind "uid" or "gid", in the order given, so that additions come last."""
    names = owner_names(user)
    getsubids = name_service() and processes.find_program("getsubids")
    if not getsubids:
        return [(entry.start, entry.size) for entry in read(kind) if entry.owner in names]
    account = find_account(user)
    owner = account.pw_name if account else str(user)
    status, output = processes.run_program([getsubids, *(["-g"] if kind == "gid" else []), owner])
    rows = [line.split() for line in output.splitlines() if status == 0 and line[:1].isdigit()]
    return [(int(row[-2]), int(row[-1])) for row in rows]
