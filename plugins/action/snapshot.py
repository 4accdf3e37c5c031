from __future__ import annotations

from ..plugin_utils._action import StoreAction


class ActionModule(StoreAction):
    pass
