from __future__ import annotations

DOCUMENTATION = r"""
name: sandbox
short_description: Run tasks inside a Cordon sandbox on a node
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Reaches the node over SSH, or locally, and runs each task inside one of its sandboxes. A task never runs on the
    node itself. A missing or stopped sandbox is unreachable.
  - Every option of P(ansible.builtin.ssh#connection) applies unchanged, and describes the way to the node.
  - C(become) and C(ansible_python_interpreter) apply inside. The interpreter defaults to C(python3) on the
    sandbox's C(PATH).
options:
  sandbox:
    description: The sandbox's name.
    type: str
    vars: [{name: cordon_sandbox}]
  inside_user:
    description: The user inside, by name or UID. Defaults to the sandbox's own.
    type: str
    vars: [{name: cordon_user}]
  via:
    description: The way to the node. Defaults to V(ssh), except that a node called C(localhost), with no port and no
      other user, is reached without SSH.
    type: str
    choices: [ssh, local]
    vars: [{name: cordon_via}]
  state_dir:
    description: The store on the node. The default is that of the modules.
    type: str
    vars: [{name: cordon_state_dir}]
  node_python:
    description: Python 3.8 or later on the node. Defaults to C(/usr/bin/python3), or else C(python3).
    type: str
    vars: [{name: cordon_node_python}]
  node_become:
    description: Escalate on the node, to reach another user's sandboxes. A boolean, or that user's name.
    type: raw
    default: false
    vars: [{name: cordon_node_become}]
  node_become_user:
    description: The user to become on the node.
    type: str
    default: root
    vars: [{name: cordon_node_become_user}]
  node_become_method:
    description: The become plugin to use on the node.
    type: str
    default: sudo
    vars: [{name: cordon_node_become_method}]
  node_become_password:
    description: The password for becoming a user on the node. Defaults to the ordinary become password.
    type: str
    vars: [{name: ansible_become_password}, {name: ansible_become_pass}, {name: cordon_node_become_password}]
  node_become_exe:
    description: The become program on the node.
    type: str
    vars: [{name: cordon_node_become_exe}]
  node_become_flags:
    description: The flags of the become program on the node.
    type: str
    vars: [{name: cordon_node_become_flags}]
  image:
    description: If the sandbox does not exist, create it from this image. It stays until it is removed. A sandbox that
      already exists is used as it is, whatever its image.
    type: str
    vars: [{name: cordon_image}]
  profile:
    description: The profile of a sandbox that is created because of O(image).
    type: str
    vars: [{name: cordon_profile}]
  custom_profiles:
    description: Profiles of your own, as for M(cordon.linux.sandbox).
    type: raw
    vars: [{name: cordon_profiles}]
  warm:
    description:
      - Run modules in forks of the warm Python, which is a Python that is kept ready inside the sandbox. Each user gets
        their own, and so do commands that arrive together. It ends after 60 idle seconds, and is replaced when the
        interpreter, its search path, a C(.pth) file or the user's groups change.
      - A module gets a fresh Python if pipelining is off, if it is async, if its become method is neither sudo nor
        P(cordon.linux.sandbox#become), or if its C(environment) sets something that is read at start-up, such as
        E(PYTHONPATH), E(LANG) or E(HOME).
      - With sudo, the module runs in a warm Python to which sudo gave the same IDs, environment and limits.
      - Before a task runs as root, the idle warm Pythons of other users are ended, apart from that of O(inside_user),
        so that the task can change or remove those accounts.
      - If a warm Python dies or is silent for 60 seconds during a task, the task fails and is not run again.
      - A warm Python keeps Ansible's module utilities loaded, and a task gets them only if it brought the same files.
        It changes one thing in them. Ansible's C(run_command) idles for a second when it just misses the end of a
        process, and here it does not.
      - Otherwise a module can notice the warm Python only in C(/proc/self), in C(sys.modules), and by the seed of
        string hashes, which tasks share.
    type: bool
    default: true
    env: [{name: CORDON_WARM}]
    vars: [{name: cordon_warm}]
  reuse_session:
    description:
      - Keep the login to the node, and any become there, from one task of a run to the next. V(false) gives each task
        its own login.
      - Tasks share a login only if they have the same SSH settings, passwords and O(node_become) settings, and do not
        run at the same time.
      - Between tasks, one process on the controller holds the logins. Its socket is in Ansible's private temporary
        folder, and on Linux it answers only the processes of its own run.
    type: bool
    default: true
    version_added: 0.3.0
    vars: [{name: cordon_reuse_session}]
  local_tasks:
    description: Whether a task that is delegated to localhost runs in a sandbox there, or on the controller itself.
    type: str
    choices: [sandbox, controller]
    default: sandbox
    version_added: 0.3.0
    vars: [{name: cordon_local_tasks}]
  max_output:
    description: The bytes that one command may print on each stream. Transferred files have no limit.
    type: int
    default: 268435456
    vars: [{name: cordon_max_output}]
  pipelining:
    description: Send modules on standard input. Unlike with SSH, this is on unless you turn it off.
    type: bool
    default: true
    env: [{name: ANSIBLE_PIPELINING}, {name: ANSIBLE_SSH_PIPELINING}]
    ini:
      - {section: defaults, key: pipelining}
      - {section: connection, key: pipelining}
      - {section: ssh_connection, key: pipelining}
    vars: [{name: ansible_pipelining}, {name: ansible_ssh_pipelining}]
"""

EXAMPLES = r"""
- name: Run a role inside the sandbox "build" on each node
  hosts: nodes
  vars:
    ansible_connection: cordon.linux.sandbox
    cordon_sandbox: build
  roles: [any_role]
"""

from ..plugin_utils._bytecode import compiled_once

with compiled_once():
    from ..plugin_utils._connection.options import declare_own
    from ..plugin_utils._connection.plugin import SandboxConnection

declare_own(__name__, DOCUMENTATION)


class Connection(SandboxConnection):
    pass
