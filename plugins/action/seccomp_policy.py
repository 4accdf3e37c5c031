"""Reads and validates a policy on the controller, so that the node receives only its normalised form."""

from __future__ import annotations

import base64
import json
import os
from typing import Any

from ansible import template
from ansible.errors import AnsibleActionFail, AnsibleError
from ansible.module_utils.parsing.convert_bool import boolean

from ..module_utils._errors import CordonError
from ..plugin_utils._action import StoreAction

_INLINE_OPTIONS = ("base", "allow", "deny", "allow_32bit")
_STAT_OPTIONS = {"follow": True, "get_checksum": False, "get_mime": False, "get_attributes": False}


class ActionModule(StoreAction):
    def perform(self, task_vars: dict[str, Any]) -> dict[str, Any]:
        args = {**self._task.args, "_definition": None}
        warnings: list[str] = []
        if args.get("state") != "absent" and args.get("from_sandbox") is None:
            try:
                args["_definition"], warnings = self._define(args, task_vars)
            except CordonError as error:
                return {"failed": True, "msg": str(error)}
        for warning in warnings:
            self._display.warning(warning)
        return self.run_on_node(args, task_vars, wrap_async=bool(self._task.async_val))

    def _define(self, args: dict[str, Any], task_vars: dict[str, Any]) -> tuple[str | None, list[str]]:
        # Imported here, so that a missing voluptuous is this task's failure and not a plugin that will not load.
        from ..plugin_utils._policies.definition import from_document

        inline = {key: args[key] for key in _INLINE_OPTIONS if args.get(key) is not None}
        if bool(inline) == bool(args.get("src")):
            return None, []  # The module words what is wrong with its options.
        if inline:
            definition, warnings = from_document(inline, "The policy")
        else:
            src = str(args["src"])
            definition, warnings = from_document(self._load(src, args.get("remote_src") or False, task_vars), src)
        return json.dumps(definition), warnings

    def _load(self, src: str, remote_src: Any, task_vars: dict[str, Any]) -> Any:
        from ..plugin_utils import _documents

        if boolean(remote_src, strict=False):
            # A node's file is never rendered: a template can run commands on the controller.
            found = self._execute_module("ansible.legacy.stat", {"path": src, **_STAT_OPTIONS}, task_vars=task_vars)
            status = found.get("stat", {})
            if status.get("exists") and (not status["isreg"] or status["size"] > _documents.MAX_BYTES):
                limit = _documents.MAX_BYTES // 1024
                raise CordonError(f"{src} on the node is not a file of up to {limit} KiB.", "Is it the right file?")
            fetched = self._execute_module("ansible.legacy.slurp", {"src": src}, task_vars=task_vars)
            if fetched.get("failed"):
                raise CordonError(f"Cannot read {src} on the node: {fetched.get('msg')}")
            return _documents.parse(_documents.decode(base64.b64decode(fetched["content"]), src), src)
        is_template = src.lower().endswith(".j2")
        try:
            path = self._find_needle("templates" if is_template else "files", src)
            readable = self._loader.get_real_file(path)
        except AnsibleError as error:
            raise AnsibleActionFail(str(error)) from None
        try:
            text = _documents.read_text(readable, src)
        finally:
            self._loader.cleanup_tmp_file(readable)
        rendered = self._render(text, path, task_vars) if is_template else text
        return _documents.parse(rendered, src) if isinstance(rendered, str) else rendered

    def _render(self, text: str, path: str, task_vars: dict[str, Any]) -> Any:
        folders = [os.path.dirname(path), *task_vars.get("ansible_search_path", [])]
        searchpath = [each for folder in folders for each in (os.path.join(folder, "templates"), folder)]
        templar = self._templar.copy_with_new_env(searchpath=searchpath, available_variables=task_vars)
        try:
            if hasattr(template, "trust_as_template"):  # ansible-core 2.19 and later
                return templar.template(template.trust_as_template(text), escape_backslashes=False)
            return templar.template(text, convert_data=False, escape_backslashes=False)
        except AnsibleError as error:
            raise CordonError(f"Cannot render {path}: {error}") from None
