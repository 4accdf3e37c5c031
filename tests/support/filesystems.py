"""Small real filesystems on a test node, which a test may fill or unmount."""

import secrets
from contextlib import contextmanager, suppress
from pathlib import Path

MIB = 1 << 20
_MOUNT = """
image=$1 folder=$2 size=$3; shift 3
truncate -s "$size" "$image"; "$@" "$image"; mkdir -p "$folder"
[ -e /dev/loop-control ] || mknod /dev/loop-control c 10 237
free=$(losetup --find | cut -d' ' -f1)
for n in $(seq 0 $((${free#/dev/loop} + 20))); do [ -e /dev/loop$n ] || mknod /dev/loop$n b 7 $n; done
mount -o loop "$image" "$folder"; chmod 700 "$folder"
"""
_MAKERS = {"ext4": ["mkfs.ext4", "-q", "-m0"], "xfs": ["mkfs.xfs", "-q"]}
_FILL = """
import os, sys
folder, left = sys.argv[1], int(sys.argv[2])
with open(folder + "/filler", "ab") as filler:
    for step in (1 << 22, 1 << 16, 1 << 12):
        try:
            while (usage := os.statvfs(folder)).f_bavail * usage.f_frsize > left:
                os.posix_fallocate(filler.fileno(), os.fstat(filler.fileno()).st_size, step)
        except OSError:
            pass
"""


@contextmanager
def mounted(node, folder, kind="ext4", size="320m"):
    """Yield the path of its image."""
    image = f"/srv/{secrets.token_hex(4)}.img"
    node.sh(_MOUNT, image, folder, size, *_MAKERS[kind])
    try:
        yield image
    finally:
        node.sh('! mountpoint -q "$1" || umount --lazy "$1"; rm "$2"', folder, image)


def fill(node, folder, left=0):
    node.run(["python3", "-c", _FILL, folder, left])


def free(node, folder):
    blocks, size = node.sh('stat -f -c "%a %S" "$1"', folder).split()
    return int(blocks) * int(size)


def loop_files(word):
    """A loop device lets go of its file when the last mount of it ends, in whichever namespace."""
    files = []
    for path in Path("/sys/block").glob("loop*/loop/backing_file"):
        with suppress(OSError):
            files.append(path.read_text())
    return [each for each in files if word in each]
