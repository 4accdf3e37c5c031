"""The nodes that the tests of one file share for their rehearsals."""

import pytest

from . import outside
from .fleet import Fleet
from .real_node import REPOSITORY, BootedNode, RealNode, ServerNode

MOUNTS = """
mkdir -p /data/plain/deep /data/memory /data/view; mount -t tmpfs -o mode=755 tmpfs /data/memory
mkdir /data/memory/nested; mount -t tmpfs tmpfs /data/memory/nested; mount --bind /data/plain /data/view
for folder in /data/plain /data/plain/deep /data/memory /data/memory/nested; do
    cd $folder; mkdir a a/inner b; for each in a/1 a/2 a/inner/3 b/4 5; do echo $folder $each >$each; done
    ln 5 b/linked
done
"""
# Two versions of a package whose script makes links, as those of manual pages are made.
TOOL = r"""
mkdir -p /opt/tool; cd /opt/tool
for version in 1.9 1.10; do
    mkdir -p $version/DEBIAN $version/usr/bin $version/etc
    printf 'Package: tool\nVersion: %s\nArchitecture: all\nMaintainer: none\nDescription: none\n' $version \
        >$version/DEBIAN/control
    printf '#!/bin/sh\necho %s\n' $version >$version/usr/bin/tool
    seq 100 >$version/etc/tool.conf
    printf '#!/bin/sh\nmkdir -p /usr/share/tool; for n in $(seq 30); do ln -sf $n /usr/share/tool/$n; done; sleep 1\n' \
        >$version/DEBIAN/postinst
    chmod 755 $version/usr/bin/tool $version/DEBIAN/postinst
    dpkg-deb --build $version $version.deb
done
"""


def prepared(node):
    outside.connect(node)
    outside.serve_packages(node, REPOSITORY)
    node.sh(MOUNTS + TOOL)
    return node


@pytest.fixture(scope="module")
def booted():
    with BootedNode() as node:
        yield prepared(node)


@pytest.fixture(scope="module")
def plain():
    with RealNode() as node:
        node.sh("rm /sbin/init")  # Or Ansible would take its service manager for systemd.
        node.sh("rm /etc/protocols")  # A minimal Debian has none.
        yield prepared(node)


@pytest.fixture(scope="module")
def trio():
    """Three nodes on one network, each with the sshd of its own system. The controller is at 192.0.2.254."""
    with Fleet(3, ServerNode) as fleet:
        yield fleet
