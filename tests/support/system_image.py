"""A Debian image for system sandboxes: it has podman, and a repository of its own from which apt installs nginx."""

from . import artifacts

INSTALLED = (*artifacts.DEBIAN_PACKAGES, "busybox-static", "iproute2", "iptables", "podman", "runc")
HOOK = """
mkdir -p "$1/srv/packages/partial"
APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get --yes --download-only --no-install-recommends \\
    -o "Dir::Cache::Archives=$1/srv/packages" -o APT::Sandbox::User=root install nginx
(cd "$1/srv/packages" && dpkg-scanpackages . >Packages)
rm -f "$1"/etc/apt/sources.list.d/*
echo "deb [trusted=yes] file:/srv/packages ./" >"$1/etc/apt/sources.list"
"""


def tarball():
    options = ["--variant=apt", f"--include={','.join(INSTALLED)}", f"--customize-hook=set -e{HOOK}"]
    return artifacts.bookworm_tarball("system", options)
