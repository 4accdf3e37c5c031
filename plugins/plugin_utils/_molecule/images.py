"""Where the image of a Molecule instance comes from."""

from __future__ import annotations

import os
import re
from typing import Any, Mapping, NamedTuple

from ...module_utils._errors import CordonError
from ...module_utils._images import catalog
from .nodes import digest

LOOPBACK = re.compile(r"(localhost|127(\.\d+){3}|\[::1\])(:\d+)?")
_HUB = ("docker.io", "index.docker.io", "registry-1.docker.io", "registry.hub.docker.com")


class Dockerfile(NamedTuple):
    template: str
    platform: Mapping[str, Any]  # Its variable `item`.
    arguments: dict[str, Any]
    logins: dict[str, tuple[str, str]]  # By registry.
    verify_tls: bool


class Image(NamedTuple):
    name: str
    source: dict[str, Any]  # The other keys of an item of images_list.
    refresh: bool  # Whether to ask the source even though the node has the image.
    pulled: bool = False
    on_node: str = ""  # The name of an image that the node may have, which then takes this one's place.
    dockerfile: Dockerfile | None = None


def from_source(source: dict[str, Any], name: str | None, directory: str) -> Image:
    """Unless the scenario names it, an image is named after its source, so that runs share it and never replace it."""
    src = str(source.get("src", ""))
    if src and "://" not in src and not source.get("remote_src"):
        source = {**source, "src": os.path.normpath(os.path.join(directory, os.path.expanduser(src)))}
    public = {key: value for key, value in source.items() if key != "password"}
    return Image(name or f"molecule-{digest(public)}", source, refresh=bool(name) or "mmdebstrap" not in source)


def for_platform(
    platform: dict[str, Any], written: Mapping[str, Any], directory: str
) -> tuple[Image | None, list[str]]:
    """The image that the docker and podman drivers would use, and warnings."""
    reference, registry = platform.get("image", "").strip(), platform.get("registry", {})
    url = re.sub(r"^https?://|/(v[12]/?)?$", "", registry.get("url", "").strip())
    credentials = registry.get("credentials", {})
    login = (credentials.get("username", ""), credentials.get("password", ""))
    logins = {registry_of(f"{url}/image" if url else "image"): login} if login[0] else {}
    verify_tls = platform.get("tls_verify", True) or "docker_host" in platform
    warnings = []
    if reference == catalog.HOST:
        return None, []
    if not platform.get("pre_build_image"):
        template = os.path.join(directory, platform.get("dockerfile", "Dockerfile.j2"))
        if os.path.isfile(template):
            dockerfile = Dockerfile(template, written, platform.get("buildargs", {}), logins, verify_tls)
            return Image("", {}, refresh=platform.get("pull", False), dockerfile=dockerfile), []
        if "dockerfile" in platform:
            warnings.append(f"There is no {template}, so the image is used as it is, as under Docker.")
        reference = f"{url}/{reference}" if url and reference else reference
    if not reference:
        if "profile" in platform:  # A profile of the user's own may name the image.
            return None, warnings
        raise CordonError("It has no image.", "Set image to one in a registry, such as debian:12.")
    if re.search(r"\s|://", reference):
        raise CordonError(f"{reference!r} is not the name of an image.", "Write it as [REGISTRY/]NAME[:TAG].")
    host = registry_of(reference)
    # Docker, too, asks for no certificate of a registry on this machine's loopback.
    source = {"src": f"docker://{reference}", "validate_certs": verify_tls and not LOOPBACK.fullmatch(host)}
    source.update(zip(("username", "password"), logins.get(host, ())))
    on_node = reference if re.fullmatch(r"[a-zA-Z0-9][\w.-]{0,127}", reference, re.ASCII) else ""
    name = f"molecule-{re.sub('[^A-Za-z0-9.]+', '-', reference.rpartition('/')[2])[:60]}-{digest(reference)}"
    return Image(name, source, refresh=platform.get("pull", False), pulled=True, on_node=on_node), warnings


def registry_of(reference: str) -> str:
    host, slash, _ = reference.partition("/")
    is_host = slash and (re.search("[.:]", host) or host == "localhost")
    return host if is_host and host not in _HUB else _HUB[0]
