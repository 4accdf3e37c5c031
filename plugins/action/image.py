"""The controller's share of an image: reading its source, sending the node the layers that it lacks, and pushing."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from typing import Any

from ansible import constants
from ansible.errors import AnsibleActionFail, AnsibleError

from ..module_utils._errors import CordonError
from ..module_utils._images import options, platforms, request, sources
from ..module_utils._images.model import Image, NotYet, Payload
from ..module_utils._images.request import Request
from ..module_utils._images.workspace import Workspace
from ..plugin_utils._action import StoreAction
from ..plugin_utils._images.transfer import Progress, pieces_of

# More than two calls are needed only when layers are pruned from the node meanwhile.
_MAX_CALLS = 4
_FOR_LOGGING_IN = ("username", "password", "ca_path")


class ActionModule(StoreAction):
    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        spec = {**options.OPTIONS, "state_dir": {"type": "str"}}
        params = self.validate_argument_spec(spec, **options.RULES)[1]
        present = params["state"] == "present"
        fetches, pushes = (present and params[name] is not None for name in ("src", "push"))
        we_fetch, we_push = fetches and not params["remote_src"], pushes and params["push_from"] == "controller"
        node_logs_in = (fetches and not we_fetch) or (pushes and not we_push)
        args = {key: value for key, value in self._task.args.items() if node_logs_in or key not in _FOR_LOGGING_IN}
        if not (we_fetch or we_push):
            return self.run_on_node(args, task_vars, bool(self._task.async_val))
        if self._task.async_val:
            remedy = "Set remote_src" if we_fetch else "Push from the node"
            raise AnsibleActionFail(f"async cannot send an image from the controller. {remedy}, or drop async.")
        # All the forks of a run share this folder, and Ansible removes it at the end.
        folder = os.path.join(constants.DEFAULT_LOCAL_TMP, "cordon-images")
        os.makedirs(folder, 0o700, exist_ok=True)
        workspace = Workspace(folder, Progress(f"[{task_vars.get('inventory_hostname')}] image {params['name']}").show)
        result: dict[str, Any] = {}
        try:
            destination = request.parse_push(params) if pushes else None
            result = self._deploy(params, args, workspace, task_vars) if we_fetch else self.run_on_node(args, task_vars)
            if destination and we_push and not result.get("failed"):
                return self._push(result, destination, params, workspace, task_vars)
            return result
        except CordonError as error:
            return {**result, "failed": True, "msg": str(error)}

    def _push(
        self,
        result: dict[str, Any],
        destination: Request,
        params: dict[str, Any],
        workspace: Workspace,
        task_vars: dict[str, Any],
    ) -> dict[str, Any]:
        from ..plugin_utils._images.pushing import push_for_node

        def ask(piece: list[Any]) -> dict[str, Any]:
            args = {key: value for key, value in self._task.args.items() if key in ("name", "state_dir")}
            return self.run_on_node({**args, "_piece": piece}, task_vars)

        return push_for_node(result, destination, ask, workspace, options.limits_of(params), self._task.check_mode)

    def _deploy(
        self, params: dict[str, Any], args: dict[str, Any], workspace: Workspace, task_vars: dict[str, Any]
    ) -> dict[str, Any]:
        wanted = request.parse(params)
        args = {**args, "src": wanted.label}
        if wanted.kind == request.PATH:
            wanted = wanted._replace(src=self._locate(wanted.src))

        def read(machine: str) -> Image:
            platform, limits = platforms.of_machine(machine), options.limits_of(params)
            return sources.read_source(wanted, platform, limits, workspace, occasion=self._task._uuid)

        # Most nodes are of the controller's architecture, and guessing so saves a call. Any other node names its own.
        machine, guessed = os.uname().machine, None
        if wanted.kind == request.PATH:
            with suppress(CordonError, OSError):
                guessed = read(machine)
        with sources.blaming(wanted):
            if guessed:
                result = self._deliver(wanted, guessed, machine, workspace, args, task_vars)
            else:
                result = self.run_on_node(args, task_vars)
        if "machine" not in result:
            return {"transferred": 0, **result}
        machine = str(result["machine"])
        try:
            with sources.blaming(wanted, self._task.check_mode):
                return self._deliver(wanted, read(machine), machine, workspace, args, task_vars)
        except NotYet:
            delivery = json.dumps({"not_yet": True})
            return {"transferred": 0, **self.run_on_node({**args, "_delivery": delivery}, task_vars)}

    def _locate(self, src: str) -> str:
        try:
            return str(self._find_needle("files", os.path.expanduser(src)))
        except AnsibleError:
            raise CordonError(
                f"The controller has no {src!r}, looking also in the files folders of the role and the playbook.",
                "If it is on the node, set remote_src. If it is in a registry, put docker:// before it.",
            ) from None

    def _deliver(
        self,
        wanted: Request,
        image: Image,
        machine: str,
        workspace: Workspace,
        args: dict[str, Any],
        task_vars: dict[str, Any],
    ) -> dict[str, Any]:
        sent: dict[int, Payload] = {}
        pulled = False
        for _ in range(_MAX_CALLS):
            delivery = {"machine": machine, "description": image.description, "payloads": sent, "pulled": pulled}
            result = self.run_on_node({**args, "_delivery": json.dumps(delivery)}, task_vars)
            if "layers_needed" not in result:
                return {**result, "transferred": sum(piece.size for each in sent.values() for piece in each.blob)}
            if wanted.kind == request.REGISTRY:  # Even if the node needs no layer, for the signature policy.
                image.payload(0)
                pulled = True
            for index in range(len(image.description.contents)):
                if index in result["layers_needed"] and index not in sent:
                    sent[index] = self._send(image, index, workspace)
        raise CordonError("The node keeps losing the image's layers.", "Run the task again when no prune is running.")

    def _send(self, image: Image, index: int, workspace: Workspace) -> Payload:
        shell, payload = self._connection._shell, image.payload(index)
        folder = shell.tmpdir or self._make_tmp_path()
        pieces, arrived = pieces_of(payload.blob, workspace), []
        total = sum(piece.size for piece in pieces)
        for number, piece in enumerate(pieces):
            arrived.append(piece._replace(path=shell.join_path(folder, f"layer-{index}-{number}")))
            self._transfer_file(piece.path, arrived[-1].path)
            done = sum(each.size for each in arrived)
            layer = f"layer {index + 1} of {len(image.description.contents)}"
            workspace.report(f"{layer}, sent {done >> 20} of {total >> 20} MiB")
        self._fixup_perms2([folder, *(piece.path for piece in arrived)], execute=False)
        return Payload(arrived, payload.digest)
