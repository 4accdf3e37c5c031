"""ansible-core's own integration targets, from the source package of the release that is installed."""

import subprocess
import sys
import tempfile
from importlib.metadata import version

from . import artifacts


def folder():
    release = version("ansible-core")

    def build(path):
        with tempfile.TemporaryDirectory() as scratch:
            download = ["download", "--quiet", "--no-deps", "--no-binary=ansible-core", f"ansible-core=={release}"]
            subprocess.run([sys.executable, "-m", "pip", *download], cwd=scratch, check=True)
            path.mkdir()
            archive, member = (
                f"{scratch}/ansible_core-{release}.tar.gz",
                f"ansible_core-{release}/test/integration/targets",
            )
            subprocess.run(["tar", "-xf", archive, "-C", path, "--strip-components=4", member], check=True)

    return artifacts.cached(f"ansible-core-targets-{release}", build)
