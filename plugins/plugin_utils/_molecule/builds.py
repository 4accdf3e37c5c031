"""Has buildah or podman, on the controller, build a scenario's own Dockerfile."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

from ...module_utils._errors import CordonError
from . import base_images
from .images import LOOPBACK, Dockerfile, registry_of
from .nodes import digest

_LINES_SHOWN = 15


def image_name(text: str, dockerfile: Dockerfile, context: str) -> str:
    """It changes with whatever the build reads, apart from the registry."""
    copies = re.search(r"^\s*(COPY|ADD)\s|--mount", text, re.IGNORECASE | re.MULTILINE)
    paths = sorted(each for each in Path(context).rglob("*") if each.is_file()) if copies else []
    files = [
        (str(each.relative_to(context)), each.stat().st_mode, hashlib.sha256(each.read_bytes()).hexdigest())
        for each in paths
        if "__pycache__" not in each.parts
    ]
    return f"molecule-built-{digest([text, dockerfile.arguments, files])}"


def build(text: str, dockerfile: Dockerfile, context: str, pull: bool, scratch: str) -> str:
    """Return the path of the image's archive, which is in `scratch`."""
    program = shutil.which("buildah") or shutil.which("podman")
    if not program:
        raise CordonError(
            f"The scenario has its own {dockerfile.template}, and neither buildah nor podman is here to build it.",
            "Install buildah. Or set pre_build_image: true, with an image that is built already.",
        )
    recipe, id_file, archive, logins = (Path(scratch, name) for name in ("Dockerfile", "id", "image.tar", "auth.json"))
    text, bases = base_images.qualify(text, dockerfile.arguments, lambda name: _is_stored(program, name))
    recipe.write_text(text)
    on_loopback = bases and all(LOOPBACK.fullmatch(registry_of(each)) for each in bases)
    flags = [f"--file={recipe}", f"--iidfile={id_file}", "--layers", "--format=docker"]
    flags += ["--pull-always"] if pull else []
    flags += [] if dockerfile.verify_tls and not on_loopback else ["--tls-verify=false"]
    flags += [f"--build-arg={name}={value}" for name, value in dockerfile.arguments.items()]
    if dockerfile.logins:
        tokens = {host: base64.b64encode(":".join(each).encode()).decode() for host, each in dockerfile.logins.items()}
        logins.write_text(json.dumps({"auths": {host: {"auth": token} for host, token in tokens.items()}}))
        flags.append(f"--authfile={logins}")
    _run(dockerfile, program, "build", *flags, context)
    _run(dockerfile, program, "push", id_file.read_text().strip().rpartition(":")[2], f"docker-archive:{archive}")
    return str(archive)


def _is_stored(program: str, name: str) -> bool:
    """An image that the user has built on this machine has no registry."""
    return not subprocess.run([program, "inspect", "--type=image", f"localhost/{name}"], capture_output=True).returncode


def _run(dockerfile: Dockerfile, *argv: str) -> None:
    done = subprocess.run(argv, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if done.returncode:
        said = "\n".join(done.stdout.decode(errors="replace").splitlines()[-_LINES_SHOWN:])
        raise CordonError(f"{os.path.basename(argv[0])} could not build {dockerfile.template}:\n{said}")
