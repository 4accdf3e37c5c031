"""Earlier releases. tests/data holds what scripts/record-release keeps of each, so that tests need no git history."""

import json
import sys
import tarfile

from .artifacts import CHECKOUT

RELEASES = {
    path.name.removeprefix("release-").removesuffix(".tar.xz"): path
    for path in sorted((CHECKOUT / "tests/data").glob("release-*.tar.xz"))
}


def unpack(version, folder):
    with tarfile.open(RELEASES[version]) as archive:
        archive.extractall(folder)
    return folder


class Release:
    def __init__(self, store, version):
        self.store, self.folder = store, store.node.new_folder(store.user)
        store.node.run([sys.executable, "-m", "tarfile", "--extract", RELEASES[version], self.folder], store.user)

    def do(self, module, **options):
        argv = [sys.executable, f"{self.folder}/tests/support/run_module.py", module]
        arguments = json.dumps({**options, "state_dir": self.store.state_dir})
        return json.loads(self.store.node.run(argv, self.store.user, input=arguments).stdout)

    def python(self, code):
        argv = [sys.executable, "-c", code, self.store.state_dir]
        return self.store.node.run(argv, self.store.user, env={"PYTHONPATH": self.folder}).stdout
