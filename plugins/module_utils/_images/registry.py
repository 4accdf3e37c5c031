"""An image from a registry, through skopeo, whose credentials, mirrors and signature policy apply."""

from __future__ import annotations

import base64
import json
import os
import shutil
import subprocess
import tempfile
import time

from .._errors import CordonError
from .._kernel import processes
from .._store import files
from . import folders, manifests
from .entries import Limits
from .model import Image, Payload
from .platforms import Platform
from .request import Request
from .workspace import Workspace

_POLL_INTERVAL = 1
_MAX_SILENCE = 300  # skopeo itself waits for ever for a registry that stops sending.


def read_registry(request: Request, platform: Platform, limits: Limits, workspace: Workspace, occasion: str) -> Image:
    """Only the configuration is fetched, until a layer is needed."""
    key = [request.src, platform, occasion]
    source = _without_tag_if_pinned(request)

    def inspect(folder: str) -> object:
        return json.loads(_skopeo(request, platform, limits, workspace, folder, "inspect", "--config", source))

    def pull(folder: str) -> str:
        _skopeo(request, platform, limits, workspace, folder, "copy", "--remove-signatures", source, "oci:layout")
        return os.path.join(folder, "layout")

    description = manifests.describe(workspace.once(["inspect", *key], inspect))

    def payload(index: int) -> Payload:
        pulled = folders.read_layout(workspace.once(["pull", *key], pull), None, platform)
        if pulled is None or pulled.description != description:
            raise CordonError("The tag moved while the image was pulled.", "Run the playbook again.")
        return pulled.payload(index)

    return Image(description, payload)


def _without_tag_if_pinned(request: Request) -> str:
    """Docker takes name:tag@digest and ignores the tag. skopeo refuses it."""
    if not request.pin:
        return request.src
    folder, _, name = request.src.rpartition("@")[0].rpartition("/")
    return f"{folder}/{name.partition(':')[0]}@{request.pin}"


def _skopeo(
    request: Request, platform: Platform, limits: Limits, workspace: Workspace, folder: str, verb: str, *arguments: str
) -> bytes:
    program = processes.find_program("skopeo")
    if not program:
        remedy = "Install the package skopeo on the controller or, if you set remote_src, on the node."
        raise CordonError("skopeo is not installed, and images from a registry need it.", remedy)
    target = ["--override-os=linux", f"--override-arch={platform.architecture}"]
    target += [f"--override-variant={platform.variants[0]}"] if platform.variants[0] else []
    with tempfile.TemporaryDirectory(dir=folder) as secrets:
        command = [program, *target, verb, *_access(request, secrets, "src-" if verb == "copy" else ""), *arguments]
        pipe, null, env = subprocess.PIPE, subprocess.DEVNULL, _environment(secrets)
        with subprocess.Popen(command, cwd=folder, env=env, stdin=null, stdout=pipe, stderr=pipe) as process:
            try:
                output, complaint = _wait(process, folder, limits, workspace)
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
    return CordonError(f"skopeo failed: {reason[:1000].rstrip('.')}.", remedy)


def _wait(process: subprocess.Popen[bytes], folder: str, limits: Limits, workspace: Workspace) -> tuple[bytes, bytes]:
    earlier_size, last_news = None, time.monotonic()
    while time.monotonic() - last_news < _MAX_SILENCE:
        try:
            return process.communicate(timeout=_POLL_INTERVAL)
        except subprocess.TimeoutExpired:
            size = _bytes_in(folder)
            limits.check(size)
            workspace.report(f"pulled {size >> 20} MiB")
            if size != earlier_size:
                earlier_size, last_news = size, time.monotonic()
    raise CordonError(f"The registry has sent nothing for {_MAX_SILENCE} seconds.", "Check the network, and try again.")


def _bytes_in(folder: str) -> int:
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            try:
                size += os.stat(os.path.join(parent, name)).st_size
            except FileNotFoundError:  # skopeo renames each blob when it is complete.
                pass
    return size


def _access(request: Request, secrets: str, prefix: str) -> list[str]:
    """Options for the connection. The password goes into a file, since a command line is public."""
    options = [] if request.validate_certs else [f"--{prefix}tls-verify=false"]
    if request.ca_path:
        if not os.path.isfile(request.ca_path):
            raise CordonError(f"ca_path, {request.ca_path}, is not a file.", "Give a PEM file.")
        shutil.copyfile(request.ca_path, os.path.join(secrets, "ca.crt"))
        options.append(f"--{prefix}cert-dir={secrets}")
    if request.username:
        host, slash, _ = request.src.partition("://")[2].partition("/")
        is_host = slash and ("." in host or ":" in host or host == "localhost")
        token = base64.b64encode(f"{request.username}:{request.password}".encode()).decode()
        path = os.path.join(secrets, "auth.json")
        files.write_record(path, {"auths": {host if is_host else "docker.io": {"auth": token}}}, durable=False)
        options.append(f"--{prefix}authfile={path}")
    return options
