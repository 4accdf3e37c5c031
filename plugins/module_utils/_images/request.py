"""The options that say where an image comes from, checked."""

from __future__ import annotations

import json
import re
from typing import Any, Mapping, NamedTuple

from .._errors import CordonError
from . import configuration
from .blobs import DIGEST

PATH, URL, REGISTRY = "path", "url", "registry"
_SCHEMES = {"http": URL, "https": URL, "docker": REGISTRY}
_HEX_LENGTHS = {64: "sha256:", 128: "sha512:"}
# The one line that sha256sum prints for a file, plain or with --tag.
_SUM_LINE = re.compile(r"(sha\d+:)?[ \t]*(?:([0-9a-f]{64,128})[ \t]+[^\r\n]+|sha[\d-]+ ?\(.*\) ?= ([0-9a-f]+))")
_DESTINATION = re.compile(r"([\w.-]+|\[[\w:]+\])(:\d+)?(/[a-z0-9][a-z0-9._-]*)+(?P<tag>:\w[\w.-]{0,127})?", re.ASCII)
_ACCESS = ("username", "password", "validate_certs", "ca_path")


class Request(NamedTuple):
    kind: str
    src: str
    checksum: str | None
    reference: str | None
    username: str | None
    password: str | None
    validate_certs: bool
    ca_path: str | None
    settings: Mapping[str, Any] = {}

    @property
    def label(self) -> str:
        """The source, for records and messages. The query of a URL may be a secret."""
        return self.src.partition("?")[0] if self.kind == URL else self.src

    @property
    def pin(self) -> str | None:
        """What fixes a remote source's image, if anything does. An image with the same pin needs no fetching."""
        content = f"{self.checksum} {self.reference or ''}".strip() if self.kind == URL else self.digest
        return f"{content} {json.dumps(self.settings, sort_keys=True)}" if content and self.settings else content

    @property
    def host(self) -> str | None:
        """The server that gets the credentials."""
        host, slash, _ = self.src.partition("://")[2].partition("/")
        if self.kind == REGISTRY and not (slash and ("." in host or ":" in host or host == "localhost")):
            return "docker.io"
        return None if self.kind == PATH else host

    @property
    def repository(self) -> str:
        """An image in a registry, less its tag and its digest."""
        folder, _, name = self.src.partition("@")[0].rpartition("/")
        return f"{folder}/{name.partition(':')[0]}"

    @property
    def digest(self) -> str | None:
        digest = self.src.rpartition("@")[2]
        return digest if self.kind == REGISTRY and DIGEST.fullmatch(digest) else None


def parse(options: Mapping[str, Any]) -> Request:
    src, checksum, reference = options["src"], _checksum(options["checksum"]), options["reference"] or None
    kind, src = _kind(src)
    if kind == URL and not checksum:
        raise CordonError("A URL needs a checksum.", "Set checksum to sha256: and what `sha256sum` prints for it.")
    if kind == REGISTRY and (checksum or reference):
        raise CordonError(
            "checksum and reference do not apply to a registry.", "Put the tag, or @sha256: and the digest, in src."
        )
    request = Request(kind, src, checksum, reference, *(options[name] for name in _ACCESS))
    return request._replace(settings=configuration.parse(options.get("config")))


def parse_push(options: Mapping[str, Any]) -> Request:
    """Where the image is to go. A name without a tag gets `latest`."""
    name = re.sub(r"(?i)^docker://", "", options["push"].strip())
    match = _DESTINATION.fullmatch(name) if len(name) < 400 else None
    if not match:  # The message leaves it out, since it may hold credentials.
        raise CordonError(
            "push is not the name of an image in a registry.",
            "Write docker://registry.example.com/team/app:1.4, with the name in lower case, and with no digest.",
        )
    src = f"docker://{name}" if match["tag"] else f"docker://{name}:latest"
    destination = Request(REGISTRY, src, None, None, *(options[name] for name in _ACCESS))
    if destination.host != name.partition("/")[0]:
        raise CordonError("push names no registry.", "Put the registry's host first, even if that is docker.io.")
    if options["username"] and options["src"] is not None and parse(options).host not in (None, destination.host):
        raise CordonError(
            "src and push are on different servers, and both would get the password.", "Push in a task of its own."
        )
    return destination


def _kind(src: str) -> tuple[str, str]:
    if not src or "\0" in src:
        raise CordonError("src is empty or holds a NUL byte.", "Give a path, a URL or a docker:// reference.")
    match = re.fullmatch(r"\s*([A-Za-z][A-Za-z0-9+-]*)://(.*?)\s*", src, re.DOTALL)
    if not match:
        return PATH, src
    scheme, rest = match[1].lower(), match[2]
    if scheme not in _SCHEMES:
        raise CordonError(f"{scheme}:// is not a source of images.", "Use a path, http://, https:// or docker://.")
    authority = re.split("[/?#]", rest)[0]
    digest = re.search(r"@(sha(256|512):[^@/]*)$", rest) if scheme == "docker" else None
    if digest and not DIGEST.fullmatch(digest[1]):
        raise CordonError("The digest in src is not whole.", "Write @sha256: and all 64 digits, in lower case.")
    if "@" in (authority[: digest.start()] if digest else authority):
        raise CordonError("src holds credentials, which logs would show.", "Give them as username and password.")
    return _SCHEMES[scheme], f"{scheme}://{rest}"


def _checksum(given: str | None) -> str | None:
    if given and "\0" in given:
        raise CordonError("checksum holds NUL bytes, as text from a UTF-16 file does.", "Save that file as UTF-8.")
    line = (given or "").lower().replace("\ufeff", "").strip()
    text = "".join(line.split())
    if not re.fullmatch(r"(sha512:)?[0-9a-f]{128}", text) and (match := _SUM_LINE.fullmatch(line)):
        text = (match[1] or "") + (match[2] or match[3])
    checksum = text if ":" in text else _HEX_LENGTHS.get(len(text), "") + text
    if given is not None and not DIGEST.fullmatch(checksum):
        raise CordonError(
            f"{given[:200]!r} is not a checksum.", "Write sha256: and 64 hexadecimal digits, or sha512: and 128."
        )
    return checksum or None
