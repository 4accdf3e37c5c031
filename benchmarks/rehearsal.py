"""A rehearsal against the real run, and what its clone, report, login check, network and plan each cost."""

from tests.support import outside
from tests.support.fleet import Fleet
from tests.support.node import Node
from tests.support.real_node import REPOSITORY, BootedNode, ServerNode
from tests.support.rehearsals import WEB, command_line, controller_for, play, rehearse

from .timing import Contender, race, table

_MORE_FILES = """
import os, sys
for number in range(int(sys.argv[1])):
    os.makedirs(f"/opt/more/{number // 500}", exist_ok=True)
    open(f"/opt/more/{number // 500}/{number}", "w").close()
"""
_RESET = """
apt-get --yes --quiet purge nginx nginx-common; userdel --remove web || true
rm -rf /etc/apt/sources.list.d/own.list /var/lib/apt/lists/*Packages* /var/www /etc/made
"""
_NO_LOGIN_CHECK = ("-e", "cordon_rehearsal_check_login=false")
_NOTHING, _ONE_FILE = play([{"raw": "true"}]), play([{"raw": "touch /etc/made"}])
_EXCHANGE = """
- {raw: "head -c 100M /dev/urandom >/tmp/data; busybox httpd -p 88 -h /tmp", delegate_to: node1}
- {name: exchange, raw: "curl --silent -o /dev/null -w '%{size_download} %{time_total}' node1:88/data"}
"""


def measure(rounds: int) -> str:
    with BootedNode() as node:
        outside.connect(node)
        outside.serve_packages(node, REPOSITORY)
        tables = [_on_one_node(node, rounds), _as_changes_grow(node, rounds)]
        node.run(["python3", "-c", _MORE_FILES, str(9 * _files(node))])
        tables.append(_on_one_node(node, rounds))
    return "\n\n".join([*tables, _in_a_fleet(rounds)])


def _passes(controller, plays: object, *arguments: str) -> None:
    run = rehearse(controller, plays, *arguments)
    assert run.rc == 0, run.output


def _on_one_node(node: Node, rounds: int) -> str:
    user, root = controller_for(node), controller_for(node, "root")

    def apply() -> None:
        argv, env = command_line(root, _ONE_FILE, "--apply=plan")
        root.run(*argv, env=env)

    _passes(root, _ONE_FILE, "--save-plan=plan")  # This also sends the node program.
    contenders = {
        "One `raw` task over SSH": Contender(lambda: root.playbook(_NOTHING)),
        "The same rehearsed, with its clone and report": Contender(lambda: _passes(root, _NOTHING)),
        "The same applied, with the check before and after": Contender(apply, lambda: node.sh("rm /etc/made")),
        "The nginx play over SSH": Contender(lambda: user.playbook(WEB), lambda: node.sh(_RESET)),
        "The same rehearsed, with the login check": Contender(lambda: _passes(user, WEB)),
    }
    return table(f"Seconds, on a node with {_files(node):,} files", race(contenders, rounds))


def _as_changes_grow(node: Node, rounds: int) -> str:
    def making(count: int) -> Contender:
        plays = play([{"raw": f"mkdir /opt/new; cd /opt/new; seq {count} | xargs touch"}])
        return Contender(lambda: _passes(controller_for(node, "root"), plays, *_NO_LOGIN_CHECK))

    contenders = {f"{count:,} new files": making(count) for count in (400, 4000, 40_000)}
    return table("Seconds for a whole rehearsal", race(contenders, rounds))


def _in_a_fleet(rounds: int) -> str:
    with Fleet(2, ServerNode) as fleet:
        controller, plays = fleet.controller(), play([{"raw": "touch /etc/made"}], hosts="node1")
        _passes(controller, plays)
        contenders = {
            "Without the login check": Contender(lambda: _passes(controller, plays, *_NO_LOGIN_CHECK)),
            "With it, to an sshd that is a service": Contender(lambda: _passes(controller, plays)),
        }
        checked = table("Seconds for a rehearsal that makes one file", race(contenders, rounds))
        runs = (rehearse(controller, play(_EXCHANGE, hosts="node2"), *_NO_LOGIN_CHECK) for _ in range(rounds))
        sizes, seconds = zip(*(each["exchange"]["stdout"].split() for each in runs), strict=True)
        assert set(sizes) == {str(100 << 20)}
    return f"{checked}\n\nSeconds for 100 MiB from one clone to another: {', '.join(seconds)}"


def _files(node: Node) -> int:
    return int(node.sh("find / -xdev | wc -l"))
