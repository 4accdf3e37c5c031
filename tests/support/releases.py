"""Earlier releases. tests/data holds what each needs to start a sandbox, so that tests need no git history."""

import json
import sys

from .artifacts import CHECKOUT

RELEASES = sorted((CHECKOUT / "tests/data").glob("release-*.tar.xz"))


class Release:
    def __init__(self, store, archive):
        self.store, self.folder = store, store.node.new_folder(store.user)
        unpack = "import sys, tarfile; tarfile.open(None, 'r|xz', sys.stdin.buffer).extractall(sys.argv[1])"
        store.node.run([sys.executable, "-c", unpack, self.folder], store.user, input=archive.read_bytes(), text=False)

    def do(self, module, **options):
        argv = [sys.executable, f"{self.folder}/tests/support/run_module.py", module]
        arguments = json.dumps({**options, "state_dir": self.store.state_dir})
        return json.loads(self.store.node.run(argv, self.store.user, input=arguments).stdout)

    def python(self, code):
        argv = [sys.executable, "-c", code, self.store.state_dir]
        return self.store.node.run(argv, self.store.user, env={"PYTHONPATH": self.folder}).stdout
