"""Runs on the node as `python -c`: starts the relay from the store, or else asks the controller for it."""

import os
import sys

if __name__ == "__main__":
    if sys.hexversion < 0x03080000:
        sys.exit("Cordon needs Python 3.8 or later on the node. Set cordon_node_python.")
    digest, root = sys.argv[1:]
    own = (os.environ.get("XDG_DATA_HOME") or "~/.local/share") + "/cordon" if os.geteuid() else "/var/lib/cordon"
    root = os.path.expanduser(root or os.environ.get("CORDON_STATE_DIR") or own)
    library, archive = root + "/lib/" + digest, b""
    if not (os.path.isdir(library) and os.stat(root).st_uid == os.geteuid()):
        os.write(1, b"cordon-relay needed\n")
        archive = sys.stdin.buffer.read(int(sys.stdin.buffer.readline()))
        fd = os.memfd_create("cordon") if hasattr(os, "memfd_create") else os.open("/tmp", os.O_TMPFILE | os.O_RDWR)
        os.write(fd, archive)
        library = "/proc/self/fd/" + str(fd)
    sys.path.insert(0, library)
    __import__("cordon._relay.main", fromlist=["main"]).main(root, digest, archive)
