"""How long a rehearsal's clone and report take as the node grows, and a whole rehearsal against the real run."""

from tests.support import outside
from tests.support.node import Node
from tests.support.real_node import REPOSITORY, BootedNode
from tests.support.rehearsals import SWITCH, WEB, controller_for

from .timing import Contender, race, table

_MORE_FILES = """
import os, sys
for number in range(int(sys.argv[1])):
    os.makedirs(f"/opt/more/{number // 500}", exist_ok=True)
    open(f"/opt/more/{number // 500}/{number}", "w").close()
"""
_RESET = """
apt-get --yes --quiet purge nginx nginx-common; userdel --remove web || true
rm -rf /etc/apt/sources.list.d/own.list /var/lib/apt/lists/*Packages* /var/www
"""


def measure(rounds: int) -> str:
    with BootedNode() as node:
        outside.connect(node)
        outside.serve_packages(node, REPOSITORY)
        controller = controller_for(node)

        def rehearse(plays: object) -> None:
            controller.playbook(plays, *SWITCH)

        def report() -> None:
            controller.run("ansible-playbook", "cordon.linux.rehearsal_report")

        one_task = [{"hosts": "nodes", "gather_facts": False, "tasks": [{"raw": "true"}]}]
        rehearse(one_task)  # This sends the node program.
        report()
        contenders = {
            "A playbook of one `raw` task, over SSH": Contender(lambda: controller.playbook(one_task)),
            "The same as a rehearsal, which makes the clone": Contender(lambda: rehearse(one_task), report),
            "The nginx play as a rehearsal": Contender(lambda: rehearse(WEB)),
            "The playbook `rehearsal_report` for that": Contender(report),
            "The nginx play for real, over SSH": Contender(lambda: controller.playbook(WEB), lambda: node.sh(_RESET)),
        }
        tables = [table(f"Seconds, on a node with {_files(node):,} files", race(contenders, rounds))]
        node.run(["python3", "-c", _MORE_FILES, str(9 * _files(node))])
        tables.append(table(f"Seconds, with {_files(node):,} files", race(contenders, rounds)))
    return "\n\n".join(tables)


def _files(node: Node) -> int:
    return int(node.sh("find / -xdev | wc -l"))
