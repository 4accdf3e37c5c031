from __future__ import annotations

DOCUMENTATION = r"""
name: rehearsal
short_description: Run a playbook on a copy-on-write clone of each node
version_added: 0.3.0
author: The Cordon maintainers
description:
  - Every task really runs, but in a sandbox that is a clone of its node, so the node itself does not change. The
    command C(ansible-rehearse) uses this connection, shows what changed in each clone, and removes it.
  - With C(ansible-playbook), choose it with C(-e ansible_connection=cordon.linux.rehearsal) as the last extra variable.
    The playbook C(cordon.linux.rehearsal_report) then reports.
  - The clone is made on first use, as root, with the node's usual SSH and become settings. Inside it, tasks run as the
    login user, and C(become) uses the node's own sudoers.
  - Lookups and C(fetch) still work on the controller. An action plugin that never uses its connection is skipped.
  - The options of P(ansible.builtin.ssh#connection) apply, and so do C(cordon_via), C(cordon_state_dir),
    C(cordon_node_python), C(cordon_warm) and C(cordon_max_output) of P(cordon.linux.sandbox#connection).
options:
  outbound:
    description:
      - What the clone may connect to besides the node's own package sources, as for the option C(outbound) of
        M(cordon.linux.sandbox). The clone holds the node's real credentials, so whatever it reaches, it can act on.
    type: list
    elements: str
    default: []
    vars: [{name: cordon_rehearsal_outbound}]
  keep_earlier:
    description: Go on in the clone that an earlier run left, if there is one, instead of making a new one.
    type: bool
    default: false
    vars: [{name: cordon_rehearsal_continue}]
  start:
    description:
      - Services to start for real before the first task. Any other that runs on the node counts as running, and is
        started for real when a task names it, restarts it, reloads it or connects to it.
      - A node that lacks one of these services passes over it.
    type: list
    elements: str
    default: []
    vars: [{name: cordon_rehearsal_start}]
  limits:
    description:
      - The C(memory), C(disk), C(cpus) and C(pids) of the clone, as for M(cordon.linux.sandbox).
      - By default it has half of the node's free memory up to 4 GiB, and half of the store's free disk up to 8 GiB.
      - On a busy node the clone gets a tenth of the usual share of the processors, and is killed first if memory runs
        out.
    type: dict
    default: {}
    vars: [{name: cordon_rehearsal_limits}]
  lifetime:
    description: The seconds after its last use at which a clone removes itself.
    type: int
    default: 14400
    vars: [{name: cordon_rehearsal_lifetime}]
  local_tasks:
    description: What happens to a task that acts on the controller, such as one with C(delegate_to=localhost).
    type: str
    choices:
      skip: It is not run, and the report says so.
      sandbox: The same as V(skip).
      controller: It really runs on the controller.
    default: skip
    vars: [{name: cordon_local_tasks}]
  own_local_tasks:
    description: The same as O(local_tasks), but only for rehearsals. It overrules that option.
    type: str
    choices: [skip, controller]
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_local_tasks}]
  allow:
    description: The names of the controller's tasks that may really run, whatever those two say. C(*) matches anything.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_allow}]
  check_login:
    description: After a play that changed the node, log in to the clone afresh, and fail if that no longer works.
    type: bool
    default: true
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_check_login}]
  login:
    description:
      - How you will log in after the play, if it changes that on purpose.
      - The keys are C(user), C(port), C(private_key_file), C(password), C(become) and C(become_password).
    type: dict
    default: {}
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_login}]
  package_sources:
    description: Let the clone connect to the servers from which the node gets its packages.
    type: bool
    default: true
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_package_sources}]
  show:
    description: Patterns of paths whose diffs are shown even if not everyone may read them.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_show}]
  hide:
    description: Patterns of paths whose diffs are never shown.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_hide}]
  ignore:
    description: Patterns of paths whose changes do not count.
    type: list
    elements: str
    default: []
    version_added: 0.4.0
    vars: [{name: cordon_rehearsal_ignore}]
  node_become_method:
    description: How to become root on the node, to make the clone. Defaults to the task's become method.
    type: str
    vars: [{name: ansible_become_method}, {name: cordon_node_become_method}]
  node_become_exe:
    description: The program for that.
    type: str
    vars: [{name: ansible_become_exe}, {name: cordon_node_become_exe}]
"""

EXAMPLES = r"""
# ansible-rehearse -i inventory site.yml
#
# ansible-playbook -i inventory site.yml -e ansible_connection=cordon.linux.rehearsal
# ansible-playbook -i inventory cordon.linux.rehearsal_report
"""

from ..plugin_utils._bytecode import compiled_once

with compiled_once():
    from ..plugin_utils._connection.options import declare_own
    from ..plugin_utils._rehearsal.connection import RehearsalConnection

declare_own(__name__, DOCUMENTATION)


class Connection(RehearsalConnection):
    pass
