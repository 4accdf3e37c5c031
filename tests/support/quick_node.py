"""A node for tests that run many modules."""

import collections
import json
import subprocess
import sys

from .node import RUN_MODULE, Node


class Forker:
    """A Python that waits on a node, and runs each module in a fork of itself."""

    def __init__(self, node, user):
        command = node.command([sys.executable, RUN_MODULE], user)
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def run(self, module, args, fatal_step=0):
        """The module's result, or None if it was killed at that step."""
        print(json.dumps([module, args, fatal_step]), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        assert answer, f"{module} gave no result. See standard error."
        return json.loads(answer)

    def close(self):
        self._process.communicate()


class QuickNode(Node):
    """It saves each module the start of Python. Not for tests that change a user or count the node's processes."""

    def __init__(self):
        self._forkers, self._idle = [], collections.defaultdict(list)
        super().__init__()

    def _run_module(self, module, args, user, env):
        if env:
            return super()._run_module(module, args, user, env)
        try:
            forker = self._idle[user].pop()
        except IndexError:
            self._forkers.append(forker := Forker(self, user))
        result = forker.run(module, args)
        self._idle[user].append(forker)
        return result

    def close(self):
        super().close()
        for forker in self._forkers:
            forker.close()
