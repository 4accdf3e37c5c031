"""Makes an image fit for Ansible, with the package manager that it has."""

from __future__ import annotations

from typing import Any

from .._errors import CordonError
from .._images.entries import Limits
from .._sandbox.inspect.save import save
from .._sandbox.lifecycle.reconcile import Wanted, reconcile
from .._sandbox.lifecycle.stored import StoredSandbox
from .._store.store import Store
from . import scripts

_TIMEOUT = 3600
_LIMITS = Limits(64 << 30, 2_000_000)
_PYTHON_ALONE = 111
# The tools are those that roles written for Molecule's container drivers take for granted.
_INSTALL = f"""
has() {{ command -v "$1" >/dev/null; }}
if has python3; then exit; fi
tools="sudo bash ca-certificates rsync"
if has apt-get; then
    export DEBIAN_FRONTEND=noninteractive
    apt-get update
    trap 'apt-get clean; rm -rf /var/lib/apt/lists/*; touch -d @0 /var/lib/apt/lists' EXIT
    add="apt-get install -y" tools="$tools iproute2 python3-apt"
elif has dnf; then add="dnf install -y" tools="$tools iproute"
elif has microdnf; then add="microdnf install -y" tools="$tools iproute dnf"
elif has yum; then add="yum install -y" tools="$tools iproute"
elif has zypper; then add="zypper --non-interactive install" tools="$tools iproute2"
elif has apk; then add="apk add --no-cache"
elif has pacman; then add="pacman -Sy --noconfirm --needed" tools="$tools iproute2"
elif has xbps-install; then add="xbps-install -Sy" tools="$tools iproute2"
else echo "it has no package manager that Cordon knows." >&2; exit 1
fi
$add python3 $tools || {{ $add python3; exit {_PYTHON_ALONE}; }}
"""


def build(store: Store, name: str, instance: dict[str, Any], env: dict[str, str]) -> list[str]:
    """Save as `name` the image of a sandbox with these arguments, with Python added if it lacks it. Return warnings."""
    builder = StoredSandbox(store, f"{instance['name']}.build")
    network = "host" if instance.get("network") == "host" else "private"
    options = {"image": instance["image"], "user": "0", "network": network, "env": env, "stop_timeout": 0}
    try:
        reconcile(builder, Wanted("started", options, "always", {"labels": instance["labels"]}))
        status, said = scripts.run(builder, _INSTALL, _TIMEOUT)
        if status not in (0, _PYTHON_ALONE):
            raise CordonError(
                f"Its image has no Python, and installing it failed: {said}",
                "Use an image with python3, or set pre_build_image: true to use this one as it is.",
            )
        save(store, name, builder.name, _LIMITS, False)
    finally:
        reconcile(builder, Wanted("absent", {}))
    return [f"The image {name} has Python, but not sudo and the other usual tools: {said}"] if status else []
