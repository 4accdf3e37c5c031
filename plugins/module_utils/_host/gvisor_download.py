"""Getting a verified gVisor release, from a server with upstream's layout or from a file."""

from __future__ import annotations

import hashlib
import netrc
import os
import re
import urllib.parse
from typing import Iterable, Iterator

from .._download import Access, Refused, fetch, without_credentials
from .._errors import CordonError
from . import runsc

UPSTREAM = "https://storage.googleapis.com/gvisor/releases/release"
MAX_SIZE = 2 << 30
_MAX_CHECKSUM_FILE = 1 << 16
# Releases since July 2026 are archives, of which the first needs no other program to unpack.
_FILE_NAMES = ("gvisor.tar.bz2", "gvisor.tar.zstd", "runsc")
_UNTOUCHED = "Nothing was changed."


def release_urls(base_url: str, version: str) -> list[str]:
    """Where the release may be, in the order to try."""
    match = re.fullmatch(r"(?:release-)?(latest|20\d{6}(?:\.\d{1,3})?)", version.strip().lower(), re.ASCII)
    if not match:
        raise CordonError(f"{version[:100]!r} is not a gVisor version.", "Use latest, YYYYMMDD or YYYYMMDD.N.")
    if not re.match(r"https?://[^/]", base_url):
        raise CordonError("base_url is not an http or https URL.", "For a file, use src.")
    machine = os.uname().machine
    if machine not in ("x86_64", "aarch64"):
        raise CordonError(f"gVisor has no release for {machine}.", "Use runc or crun on this node.")
    return [f"{base_url.rstrip('/')}/{match.group(1)}/{machine}/{name}" for name in _FILE_NAMES]


def login_for(url: str) -> tuple[str | None, str | None]:
    """The user and password that ~/.netrc, or the file in $NETRC, has for a mirror."""
    try:
        entry = netrc.netrc(os.environ.get("NETRC")).authenticators(urllib.parse.urlsplit(url).hostname or "")
    except (OSError, ValueError, netrc.NetrcParseError):
        entry = None
    return (entry[0], entry[2]) if entry else (None, None)


def parse_checksum_file(content: bytes, name: str, where: str) -> str:
    """The digest that a file in the format of sha512sum gives for `name`, or the only one that it has."""
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = [line.strip() for line in content.decode(encoding, errors="replace").splitlines()]
    rows = [re.fullmatch(r"([0-9a-fA-F]{128})(?:\s+\*?(.+))?", line) for line in lines if line and line[0] != "#"]
    digests = {row.group(1).lower() for row in rows if row and (len(rows) == 1 or _names(row.group(2), name))}
    if not all(rows) or len(digests) != 1:
        raise CordonError(
            f"{where} is malformed: it should hold the output of `sha512sum {name}`. {_UNTOUCHED}",
            "Mend that file, or set checksum.",
        )
    return digests.pop()


def _names(listed: str | None, name: str) -> bool:
    return os.path.basename(listed or "") == name


def published_digest(access: Access, urls: list[str]) -> tuple[str, str]:
    """The first of the URLs that has a checksum file beside it, and its digest."""
    for url in urls:
        try:
            content = b"".join(_fetch(f"{url}.sha512", access, _MAX_CHECKSUM_FILE, "64 KiB"))
        except Refused:
            continue
        return url, parse_checksum_file(content, os.path.basename(url), f"{without_credentials(url)}.sha512")
    raise _not_found([f"{url}.sha512" for url in urls])


def download(access: Access, urls: list[str], digest: str, path: str) -> None:
    """Save the first of the URLs that has this digest."""
    mismatches = []
    for url in urls:
        try:
            actual = _save(_fetch(url, access, MAX_SIZE, "2 GiB"), path)
        except Refused:
            continue
        if actual == digest:
            return
        mismatches.append(mismatch(without_credentials(url), actual, digest))
    raise mismatches[0] if mismatches else _not_found(urls)


def _fetch(url: str, access: Access, limit: int, limit_in_words: str) -> Iterator[bytes]:
    """Raises Refused only if the server has no such file."""

    def watch(received: int, announced: int) -> None:
        if max(received, announced) > limit:
            raise CordonError(f"It is larger than {limit_in_words}, so it is not gVisor's.", "Check base_url.")

    try:
        yield from fetch(url, access, watch)
    except CordonError as error:
        if isinstance(error, Refused) and error.status in (403, 404):  # Some object stores answer 403 for both.
            raise
        cause = f"Cannot fetch {without_credentials(url)}. {error.cause} {_UNTOUCHED}"
        raise CordonError(cause, f"{error.remedy} For a node without internet, use src.") from None


def examine(src: str, pinned: bool) -> tuple[str, str | None]:
    """The digest of a release file and, unless one is pinned, the digest in the checksum file beside it."""
    if not os.path.isfile(src) or os.path.getsize(src) > MAX_SIZE:
        raise CordonError(f"{src} is not a file of up to 2 GiB.", "Set src to a release, such as gvisor.tar.bz2.")
    published = None
    if not pinned and os.path.isfile(f"{src}.sha512"):
        with open(f"{src}.sha512", "rb") as stream:
            published = parse_checksum_file(stream.read(_MAX_CHECKSUM_FILE), os.path.basename(src), f"{src}.sha512")
    with open(src, "rb") as stream:
        return runsc.digest_of(stream.fileno()), published


def copy(src: str, digest: str, path: str) -> None:
    with open(src, "rb") as stream:
        actual = _save(iter(lambda: stream.read(1 << 20), b""), path)
    if actual != digest:
        raise mismatch(src, actual, digest)


def _save(chunks: Iterable[bytes], path: str) -> str:
    """Write a file, and return its digest."""
    digest = hashlib.sha512()
    with open(path, "wb") as stream:
        for chunk in chunks:
            stream.write(chunk)
            digest.update(chunk)
    return digest.hexdigest()


def mismatch(where: str, actual: str, expected: str) -> CordonError:
    return CordonError(
        f"{where} has the checksum sha512:{actual}, not sha512:{expected}. {_UNTOUCHED}",
        "The file is damaged or was replaced, or the checksum is that of another release or architecture.",
    )


def _not_found(urls: list[str]) -> CordonError:
    listed = " or ".join(map(without_credentials, urls))
    return CordonError(f"The server has no {listed} (HTTP 404 or 403). {_UNTOUCHED}", "Check version and base_url.")
