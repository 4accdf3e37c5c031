"""Filesystems that take no overlay. Kernels differ in which those are, so overlays are piled until one fails."""

from .node import Node

# $1/N is the Nth overlay on the folder $2. It leaves their number in $depth.
_PILE = """
mount --mkdir -t tmpfs tmpfs "$1"; mount --mkdir --bind "$2" "$1/0"
for depth in $(seq 0 64); do
    next=$1/$((depth + 1)); mkdir "$next" "$next.upper" "$next.work"
    mount -t overlay overlay -o "lowerdir=$1/$depth,upperdir=$next.upper,workdir=$next.work" "$next" 2>&- || break
done
test "$depth" -gt 0 -a "$depth" -lt 64
"""


def make_unfit_for_overlays(node, folder):
    """Mount an empty filesystem on a folder of the node, on which the kernel has refused another overlay."""
    node.sh(f'{_PILE}\nmount --mkdir --bind "$1/$depth" "$3"', node.new_folder(), node.new_folder(), folder)


class UnclonableNode(Node):
    """Its root is the last overlay that the kernel allows."""

    def __init__(self):
        super().__init__("/mnt")

    def _unshare(self):
        script = f'{_PILE}\nmount --bind "$1/$((depth - 1))" "$1"; shift 2; exec "$@"'
        return ["unshare", "--mount", "sh", "-ec", script, "sh", "/mnt", "/", "unshare"]
