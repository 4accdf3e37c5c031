from __future__ import annotations


class ModuleDocFragment:
    DOCUMENTATION = r"""
options:
  state_dir:
    description:
      - The store, which is the folder on the node that holds this user's images, policies and sandboxes.
      - Defaults to E(CORDON_STATE_DIR) on the node, or else C(/var/lib/cordon) for root and
        C($XDG_DATA_HOME/cordon), usually C(~/.local/share/cordon), for other users.
    type: path
"""
