"""The collection ansible.posix, or another, out of PyPI's package `ansible`."""

import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from . import artifacts

RELEASE = "12.3.0"


def collections_path(collection="ansible/posix"):
    def build(path):
        with tempfile.TemporaryDirectory() as folder:
            download = ["download", "--quiet", "--no-deps", "--only-binary=:all:", f"ansible=={RELEASE}"]
            subprocess.run([sys.executable, "-m", "pip", *download], cwd=folder, check=True)
            with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
                wheel.extractall(path, [each for each in wheel.namelist() if f"collections/{collection}/" in each])

    return artifacts.cached(f"{collection.replace('/', '-')}-{RELEASE}", build)
