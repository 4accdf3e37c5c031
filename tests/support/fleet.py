"""Throwaway nodes on one network, which a controller of its own reaches over SSH."""

import contextlib
import subprocess

from .docs import write
from .node import Node, require_root


class Fleet:
    """The nodes node1, node2 and so on. `hub` is one more, whose network namespace holds the bridge and Ansible."""

    def __init__(self, size, kind=Node):
        require_root()
        with contextlib.ExitStack() as stack:
            self.hub = stack.enter_context(Node(name="hub"))
            self.hub.sh("ip link add fleet up type bridge; ip address add 192.0.2.254/24 dev fleet")
            self.nodes = [
                stack.enter_context(kind(name=f"node{n}", address=f"192.0.2.{n}")) for n in range(1, size + 1)
            ]
            for node in self.nodes:
                self._plug_in(node)
            self._stack = stack.pop_all()

    def _plug_in(self, node):
        pair = ["ip", "link", "add", node.name, "type", "veth", "peer", "name", "eth0", "netns", str(node.pid)]
        subprocess.run(["nsenter", f"--target={self.hub.pid}", "--net", *pair], check=True)
        self.hub.sh('ip link set "$1" master fleet up', node.name)
        node.sh('ip address add "$1/24" dev eth0; ip link set eth0 up', node.address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()

    @contextlib.contextmanager
    def cut_off(self, node):
        self.hub.sh('ip link set "$1" down; ip neighbour flush dev fleet', node.name)
        try:
            yield
        finally:
            self.hub.sh('ip link set "$1" up; ip neighbour flush dev fleet', node.name)

    def controller(self, user="root"):
        """Ansible, with the folder `inventory`, whose nodes.yml has the group "nodes"."""
        controller = self.hub.controller()
        hosts = {node.name: {"ansible_host": node.address} for node in self.nodes}
        for node in self.nodes:
            write(controller, f"inventory/host_vars/{node.name}/key.yml", {"ansible_private_key_file": str(node.key)})
        variables = {"ansible_user": user, "ansible_python_interpreter": "/usr/bin/python3"}
        write(controller, "inventory/nodes.yml", {"nodes": {"hosts": hosts, "vars": variables}})
        controller.env["ANSIBLE_INVENTORY"] = f"{controller.cwd}/inventory"
        return controller
