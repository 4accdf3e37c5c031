"""Running skopeo against one registry."""

from __future__ import annotations

import base64
import json
import os
import re
import shutil
import subprocess
import tempfile
import time
from typing import Callable

from .._errors import CordonError
from .._kernel import processes
from .._store import files
from .model import NotInRegistryError
from .platforms import Platform
from .request import Request

# Given skopeo's PID, a number that changes for as long as it gets on.
Progress = Callable[[int], float]

_POLL_INTERVAL = 1
_MAX_SILENCE = 300  # skopeo itself waits for ever for a registry that has gone silent.
_NOT_THERE = re.compile(r"(manifest|name) unknown|(artifact|repository) \S+ not found|StatusCode: 404")


class Skopeo:
    """It works in `folder`, to which the path of a layout is relative."""

    def __init__(self, request: Request, platform: Platform, folder: str) -> None:
        self._request, self._platform, self._folder = request, platform, folder

    def manifest(self, name: str) -> bytes:
        return self._run("inspect", "", ["--raw", name])

    def configuration(self, name: str) -> bytes:
        """As the registry has it. The oldest format has none, and then skopeo makes one."""
        raw = self._run("inspect", "", ["--config", "--raw", name])
        return raw or self._run("inspect", "", ["--config", name])

    def layers(self, name: str) -> list[str]:
        """The digests of its layers as the registry has them, or none if skopeo is too old to tell that quickly."""
        try:
            return list(map(str, json.loads(self._run("inspect", "", ["--no-tags", name]))["Layers"] or []))
        except CordonError:
            return []

    def pull(self, name: str, layout: str, progress: Progress) -> None:
        self._run("copy", "src-", ["--remove-signatures", name, layout], progress)

    def push(self, layout: str, name: str) -> str:
        """Return the digest. The signature policy is about what comes in, so it does not apply."""
        self._run("copy", "dest-", ["--insecure-policy", "--digestfile=digest", layout, name], _bytes_read)
        with open(os.path.join(self._folder, "digest")) as stream:
            return stream.read().strip()

    def _run(self, verb: str, side: str, arguments: list[str], progress: Progress = lambda pid: 0) -> bytes:
        program, platform = processes.find_program("skopeo"), self._platform
        if not program:
            remedy = "Install the package skopeo on the machine that talks to it: see remote_src and push_from."
            raise CordonError("skopeo is not installed, and a registry needs it.", remedy)
        target = ["--override-os=linux", f"--override-arch={platform.architecture}"]
        target += [f"--override-variant={platform.variants[0]}"] if platform.variants[0] else []
        with tempfile.TemporaryDirectory(dir=self._folder) as secrets:
            command = [program, *target, verb, *_access(self._request, secrets, side), *arguments]
            pipe, null, env = subprocess.PIPE, subprocess.DEVNULL, _environment(secrets)
            with subprocess.Popen(command, cwd=self._folder, env=env, stdin=null, stdout=pipe, stderr=pipe) as process:
                try:
                    output, complaint = _wait(process, progress)
                finally:
                    process.kill()
        if process.returncode:
            raise _failure(complaint)
        return output


def _environment(empty: str) -> dict[str, str]:
    """Without a runtime folder, skopeo looks for logins in one that root's podman closes, and gives up there."""
    is_closed = os.path.exists("/run/containers") and not os.access("/run/containers", os.X_OK)
    return {**os.environ, **({"XDG_RUNTIME_DIR": empty} if is_closed and not os.getenv("XDG_RUNTIME_DIR") else {})}


def _failure(complaint: bytes) -> CordonError:
    last_line = complaint.decode(errors="replace").strip().rpartition("\n")[2]
    reason = last_line.partition("msg=")[2].replace('\\"', "'").strip('"') or last_line
    remedy = "Check the name, the credentials and the certificates."
    if "image rejected" in reason:
        remedy = "Sign the image, or change containers/policy.json on the machine that fetches it."
    kind = NotInRegistryError if _NOT_THERE.search(reason) else CordonError
    return kind(f"skopeo failed: {reason[:1000].rstrip('.')}.", remedy)


def _wait(process: subprocess.Popen[bytes], progress: Progress) -> tuple[bytes, bytes]:
    earlier, last_news = None, time.monotonic()
    while time.monotonic() - last_news < _MAX_SILENCE:
        try:
            return process.communicate(timeout=_POLL_INTERVAL)
        except subprocess.TimeoutExpired:
            if (reached := progress(process.pid)) != earlier:
                earlier, last_news = reached, time.monotonic()
    raise CordonError(f"The registry has sent nothing for {_MAX_SILENCE} seconds.", "Check the network, and try again.")


def _bytes_read(pid: int) -> float:
    try:
        with open(f"/proc/{pid}/io") as stream:
            return int(stream.readline().split()[1]) >> 16  # An idle Go program still reads a few bytes.
    except OSError:
        return time.monotonic()  # This machine cannot tell, so it waits.


def _access(request: Request, secrets: str, prefix: str) -> list[str]:
    """Options for the connection. The password goes into a file, since a command line is public."""
    options = [] if request.validate_certs else [f"--{prefix}tls-verify=false"]
    if request.ca_path:
        if not os.path.isfile(request.ca_path):
            raise CordonError(f"ca_path, {request.ca_path}, is not a file.", "Give a PEM file.")
        shutil.copyfile(request.ca_path, os.path.join(secrets, "ca.crt"))
        options.append(f"--{prefix}cert-dir={secrets}")
    if request.username:
        token = base64.b64encode(f"{request.username}:{request.password}".encode()).decode()
        path = os.path.join(secrets, "auth.json")
        files.write_record(path, {"auths": {request.host: {"auth": token}}}, durable=False)
        options.append(f"--{prefix}authfile={path}")
    return options
