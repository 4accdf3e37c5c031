"""Python 3.8 on the node and in the image. `make test-versions` runs this."""

import os
import shutil
from contextlib import closing
from pathlib import Path

from tests.support import artifacts
from tests.support.stores import Store, install_runsc

PYTHON = "/usr/local/oldest/bin/python3"


def test_every_kind_of_task_runs(own_node, user):
    prefix = Path(os.environ["CORDON_TEST_PYTHON"]).resolve().parents[1]
    skipped = shutil.ignore_patterns("site-packages", "test")
    shutil.copytree(prefix, own_node.path("/usr/local/oldest"), symlinks=True, ignore=skipped)
    # A shared build looks for its library under its first home, which the node's users may not reach.
    own_node.sh("echo /usr/local/oldest/lib >/etc/ld.so.conf.d/oldest.conf; ldconfig")
    install_runsc(own_node)
    with closing(Store(own_node, user)) as store:
        controller = store.controller(ansible_python_interpreter=PYTHON, cordon_node_python=PYTHON)
        controller.env["ANSIBLE_PYTHON_INTERPRETER"] = PYTHON
        run = controller.playbook(f"""
        - hosts: nodes
          gather_facts: false
          module_defaults:
            group/cordon.linux.cordon: {{state_dir: {store.state_dir}}}
          tasks:
            - cordon.linux.preflight: {{profiles: [default, strict]}}
            - cordon.linux.image: {{name: busybox, src: {artifacts.busybox_tarball()}}}
            - cordon.linux.seccomp_policy: {{name: no-trace, base: default, deny: [ptrace]}}
            - cordon.linux.sandbox: {{name: box, image: host, seccomp: no-trace, network: private, seccomp_mode: learn}}
            - cordon.linux.sandbox: {{name: app, image: host, profile: app}}
            - cordon.linux.run: {{image: busybox, profile: strict, command: [id, -u]}}
            - vars: {{ansible_connection: cordon.linux.sandbox, cordon_sandbox: box}}
              block:
                - setup:
                - copy: {{content: hi, dest: /file}}
                - {{shell: "tr '\\\\0' ' ' </proc/$PPID/cmdline"}}
            - cordon.linux.seccomp_policy: {{name: learned, from_sandbox: box}}
            - cordon.linux.sandbox_info: {{changes: true}}
            - cordon.linux.prune:
            - command: {store.program} ps
        """)
    assert run["setup"]["ansible_facts"]["ansible_python_version"].startswith("3.8.")
    assert "cordon-warm-python" in run["shell"]["stdout"]
    assert run["cordon.linux.run"]["stdout"] == "1000"
    assert "box" in run["command"]["stdout"]
