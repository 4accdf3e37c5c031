"""The program's verbs."""

from __future__ import annotations

import json
import sys

from . import common

TYPE_CHECKING = False
if TYPE_CHECKING:
    from .shapes import Node


def main() -> None:
    node: Node = json.loads(common.read(f"{sys.argv[0]}/node.json"))
    verb, *arguments = sys.argv[1:]
    if verb == "boot":
        from . import boot

        boot.boot(node, arguments)
    elif verb == "finish":
        from . import services, units

        units.take_their_places(node)
        services.note_baseline()
    elif verb == "stand-in":
        from . import stand_in

        stand_in.serve(arguments[0], node["units"][arguments[0]]["listeners"])
    elif verb == "reload":
        from . import stand_in

        sys.exit(stand_in.before_reload(node, arguments))
    elif verb == "wake":
        from . import stand_in

        sys.exit(max(map(stand_in.wake, arguments)))
    elif verb == "wire":
        from . import wire

        wire.serve()
    elif verb == "sshd":
        from . import sshd

        sshd.connect(node, int(arguments[0]), restart="restart" in arguments)
    elif verb == "sshd-log":
        from . import sshd

        print(sshd.last_words())
