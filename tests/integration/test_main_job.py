"""Ordinary tasks inside a real Debian, from the controller's first step to its last."""

import subprocess

import pytest

from tests.support import artifacts, docs
from tests.support.controller import ANSIBLE_BIN

PLAYBOOK = """
- hosts: nodes
  gather_facts: true
  gather_subset: ["!all", "!min"]
  module_defaults:
    group/cordon.linux.cordon: {state_dir: "{{ cordon_state_dir }}"}
  tasks:
    - cordon.linux.preflight:
    - cordon.linux.image: {name: debian, src: "{{ tarball }}"}
    - cordon.linux.sandbox: {name: build, image: debian}

- hosts: nodes
  vars: {ansible_connection: cordon.linux.sandbox, cordon_sandbox: build}
  gather_facts: false
  become: true
  tasks:
    - setup:
    - user: {name: builder}
    - copy: {src: greeting.deb, dest: /root/greeting.deb, mode: "0644"}
    - template: {src: motd.j2, dest: /etc/motd, owner: builder, mode: "0640"}
    - lineinfile: {path: /etc/hosts, line: 192.0.2.1 example}
    - unarchive: {src: notes.tar, dest: /opt}
    - apt: {deb: /root/greeting.deb}
    - fetch: {src: /etc/motd, dest: fetched, flat: true}
    - name: async
      shell: sleep 1; greeting >/done
      args: {creates: /done}
      async: 120
      poll: 1
    - name: look
      command: sh -c 'cat /done /opt/motd.j2; stat -c %U /etc/motd'
      changed_when: false
"""
FINGERPRINT = """
    cat /proc/self/mountinfo /etc/passwd /etc/hosts; ls /opt /etc/motd /usr/bin/greeting 2>&1 || true
    cd "$1"; find layers -printf '%p %U %m %s %T@\\n' | sort | sha256sum
"""


def add_files(folder):
    (folder / "motd.j2").write_text("{{ ansible_facts.hostname }}\n")
    subprocess.run(["tar", "--owner=0", "--group=0", "-cf", "notes.tar", "motd.j2"], cwd=folder, check=True)
    package = folder / "greeting"
    (package / "DEBIAN").mkdir(parents=True)
    (package / "usr/bin").mkdir(parents=True)
    control = "Package: greeting\nVersion: 1\nArchitecture: all\nMaintainer: tests\nDescription: greets\n"
    (package / "DEBIAN/control").write_text(control)
    (package / "usr/bin/greeting").write_text("#!/bin/sh\necho hello\n")
    (package / "usr/bin/greeting").chmod(0o755)
    subprocess.run(["dpkg-deb", "--build", "greeting"], cwd=folder, check=True, capture_output=True)


@pytest.mark.main_case(user="alice")
def test_a_play_runs_inside_and_changes_nothing_outside(store):
    controller = store.controller(tarball=str(artifacts.debian_tarball()), ansible_python_interpreter=None)
    controller.env["ANSIBLE_PYTHON_INTERPRETER"] = "auto_silent"
    add_files(controller.folder)
    store.do("image", name="pristine", src=str(artifacts.debian_tarball()), remote_src=True)
    before = store.node.sh(FINGERPRINT, store.state_dir)

    first = controller.playbook(PLAYBOOK)
    assert first["look"]["stdout_lines"] == ["hello", "{{ ansible_facts.hostname }}", "builder"]
    assert (controller.folder / "fetched").read_text() == "build\n"
    assert "interpreter" not in first.output
    assert controller.playbook(PLAYBOOK).changed == []
    assert store.node.sh(FINGERPRINT, store.state_dir) == before


def test_the_manuals_first_examples_run(own_node):
    controller = own_node.controller("local", "alice")
    (hello,) = (block for block in docs.blocks("README.md", sections=["Try it"]) if block.language == "yaml")
    seen = controller.playbook(hello.text)["ansible.builtin.debug"]
    assert seen["inside.stdout_lines"] == ["root", "hello"]
    assert controller.playbook(docs.blocks("docs/sandboxes.md")[0].text)["ansible.builtin.command"]["stdout"] == "tools"


@pytest.mark.parametrize("source", ["package", "git"])
@pytest.mark.main_case(source="package")
def test_the_demo_runs_from_an_installed_collection(node, tmp_path, source):
    def run(*argv):
        subprocess.run(argv, cwd=artifacts.CHECKOUT, check=True, capture_output=True, stdin=subprocess.DEVNULL)

    if source == "package":
        run(ANSIBLE_BIN / "ansible-galaxy", "collection", "build", "--output-path", tmp_path)
        location = next(tmp_path.glob("*.tar.gz"))
    else:
        # A repository of the working tree, so that what is not committed yet is tested too.
        git = ["git", f"--git-dir={tmp_path}/linux.git", "-c", "user.name=tests", "-c", "user.email=tests@example.org"]
        run("git", "init", "--bare", tmp_path / "linux.git")
        run(*git, "--work-tree=.", "add", "--all")
        run(*git, "--work-tree=.", "commit", "--message=Snapshot")
        location = f"git+file://{tmp_path}/linux.git"
    controller = node.controller("ssh", "alice")
    controller.env["ANSIBLE_COLLECTIONS_PATH"] = str(controller.folder / "collections")
    controller.run("ansible-galaxy", "collection", "install", location)

    demo = controller.run("ansible-playbook", "cordon.linux.demo", "-e", "cordon_nodes=nodes")
    seen = "\n".join(demo["Show what the sandbox saw"]["msg"])
    assert "Network interfaces: lo\n" in seen
    assert "Read-only file system" in seen
    assert not node.path(demo["Make a folder for everything that the demo creates"]["path"]).exists()
