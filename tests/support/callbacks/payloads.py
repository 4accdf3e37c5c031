"""Lets a run use the payloads that earlier runs have built for the same modules. See tests/support/shortcuts."""

import importlib
import os
import secrets
import shutil
from pathlib import Path

from ansible import constants
from ansible.plugins.callback import CallbackBase
from ansible.release import __version__

# A test's own modules may share a name and differ.
_SHARED = ("ansible.modules.", "ansible_collections.cordon.linux.")


def _runs_the_checkout():
    try:
        (path,) = importlib.import_module("ansible_collections.cordon.linux").__path__
    except ImportError:
        return False
    return Path(path).resolve() == Path(__file__).resolve().parents[3]


class CallbackModule(CallbackBase):
    CALLBACK_VERSION = 2.0
    CALLBACK_TYPE = "notification"
    CALLBACK_NAME = "payloads"

    def __init__(self):
        super().__init__()
        self.disabled = not (os.environ.get("CORDON_TEST_PAYLOADS") and _runs_the_checkout())
        if self.disabled:
            return
        self._kept = Path(os.environ["CORDON_TEST_PAYLOADS"], f"payloads-{os.geteuid()}-{__version__}")
        self._own = Path(constants.DEFAULT_LOCAL_TMP, "ansiballz_cache")
        for folder in (self._kept, self._own):
            folder.mkdir(exist_ok=True)
        for payload in self._kept.glob("ansible*"):
            (self._own / payload.name).symlink_to(payload)

    def v2_playbook_on_stats(self, stats):
        for payload in self._own.iterdir():
            if payload.name.startswith(_SHARED) and not payload.is_symlink():
                os.rename(shutil.copy(payload, self._kept / secrets.token_hex(4)), self._kept / payload.name)
