"""Fetching a file over HTTP(S), for images and for gVisor."""

from __future__ import annotations

import base64
import http.client
import re
import ssl
import urllib.error
import urllib.parse
import urllib.request
from typing import Callable, Iterator, NamedTuple

from ._errors import CordonError

_CHUNK_SIZE = 1 << 20


class Access(NamedTuple):
    """`timeout` is the seconds for which the server may stay silent."""

    username: str | None = None
    password: str | None = None
    ca_path: str | None = None
    validate_certs: bool = True
    timeout: int = 60


class Refused(CordonError):
    """The server answered, with an HTTP error."""

    def __init__(self, status: int, reason: str) -> None:
        remedy = "Check the username and the password." if status in (401, 403) else "Check the URL."
        super().__init__(f"The server answered {status} {reason}.", remedy)
        self.status = status


def fetch(url: str, access: Access, watch: Callable[[int, int], None]) -> Iterator[bytes]:
    """The file's content. `watch` gets the bytes received and those announced, and raises if they are too many."""
    try:
        with _open(url, access) as response:
            received, announced = 0, response.length or 0
            watch(received, announced)
            while chunk := response.read1(_CHUNK_SIZE):
                received += len(chunk)
                watch(received, announced)
                yield chunk
    except urllib.error.HTTPError as error:
        raise Refused(error.code, error.reason) from None
    except (http.client.InvalidURL, UnicodeError):
        raise CordonError("The URL is not valid.", "Percent-encode spaces and characters outside ASCII.") from None
    except (OSError, ValueError, http.client.HTTPException) as error:
        reason = error.reason if isinstance(error, urllib.error.URLError) else error
        remedy = "Check the URL, the network and the proxy settings."
        if isinstance(reason, ssl.SSLCertVerificationError):
            remedy = "Set ca_path to the certificate of its authority."
        raise CordonError(f"The download failed: {reason}.", remedy) from None
    if received < announced:
        raise CordonError(f"The download was cut short, at {received} of {announced} bytes.", "Run the task again.")


def without_credentials(url: str) -> str:
    return re.sub(r"^(\w+://)[^/]*@", r"\1", url)


def _open(url: str, access: Access) -> http.client.HTTPResponse:
    handlers: list[urllib.request.BaseHandler] = [urllib.request.HTTPSHandler(context=_tls_context(access))]
    request = urllib.request.Request(without_credentials(url), headers={"User-Agent": "cordon.linux"})
    parts = urllib.parse.urlsplit(url)
    if parts.username:
        # These go only to the same server, once it has said how it wants them.
        known = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        known.add_password(None, request.host, parts.username, parts.password or "")
        handlers += [urllib.request.HTTPBasicAuthHandler(known), urllib.request.HTTPDigestAuthHandler(known)]
    elif access.username:
        credentials = base64.b64encode(f"{access.username}:{access.password}".encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {credentials}")
    response = urllib.request.build_opener(*handlers).open(request, timeout=access.timeout)
    if not isinstance(response, http.client.HTTPResponse):
        raise CordonError("The server redirects to a URL that is not HTTP.", "Check the URL.")
    return response


def _tls_context(access: Access) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=access.ca_path)
    except OSError as error:
        raise CordonError(f"Cannot load ca_path {access.ca_path}: {error.strerror}.", "Give a PEM file.") from None
    if not access.validate_certs:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context
