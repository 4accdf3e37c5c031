#!/usr/bin/python
# GNU General Public License v3.0+ (see LICENSE or https://www.gnu.org/licenses/gpl-3.0.txt)

from __future__ import annotations

DOCUMENTATION = r"""
module: gvisor
short_description: Install, upgrade or remove gVisor
version_added: 0.1.0
author: The Cordon maintainers
description:
  - Installs C(runsc) from upstream, from a mirror, or from a file on the controller. A release is
    C(gvisor.tar.bz2), C(gvisor.tar.zstd), which needs the program C(zstd) on the node, or the earlier bare C(runsc).
  - Since July 2026, C(runsc) needs the folder C(gvisor-bin) from its archive, so give a mirror or O(src) the whole
    archive. A bare C(runsc) is refused if it cannot start without that folder.
  - The release is verified, unpacked and tried before it replaces anything. Running sandboxes keep their C(runsc).
  - The checksums of the installed programs are recorded in C(runsc.sha512) beside them, and checked before each use.
    An installation that no longer matches is repaired.
extends_documentation_fragment:
  - cordon.linux.attributes
attributes:
  check_mode:
    support: full
    details: It may fetch the checksum file, but not the release, so RV(version) and RV(checksum) may be null.
  diff_mode:
    support: full
  idempotent:
    support: full
    details: With O(version=latest) and no O(checksum), it follows upstream.
options:
  version:
    description: The release, as V(latest), C(YYYYMMDD) or C(YYYYMMDD.N). Without O(src), it defaults to V(latest).
    type: str
  src:
    description:
      - A release file on the controller, for nodes without internet. It is sent only to nodes that need it.
      - A relative path is looked for as M(ansible.builtin.copy) does.
    type: path
  remote_src:
    description: Whether O(src) is already on the node.
    type: bool
    default: false
  base_url:
    description:
      - Where releases are, as C(BASE_URL/VERSION/ARCHITECTURE/FILE). The node makes the requests.
      - A mirror's user and password may be in the URL, or in C(~/.netrc) on the node.
    type: str
    default: https://storage.googleapis.com/gvisor/releases/release
  checksum:
    description:
      - The checksum of the release file, as C(sha512:DIGEST). Each architecture has its own. With it, a node that is up
        to date makes no request.
      - Without it, the C(.sha512) file beside the release is used, with a warning, because that catches damage but
        not tampering.
    type: str
  dest:
    description:
      - The folder to install in, or the path of C(runsc) in it. The task fails if anyone but root and the task's
        user can write to that folder, or to one above it.
      - If it is not on E(PATH), give sandboxes C(runsc_path).
    type: path
    default: /usr/local/bin
  state:
    description: Whether gVisor is in O(dest).
    type: str
    choices: [present, absent]
    default: present
  ca_path:
    description: A PEM file on the node with the certificate authorities to trust for O(base_url).
    type: path
  timeout:
    description: How many seconds the server may stay silent.
    type: int
    default: 30
seealso:
  - module: cordon.linux.preflight
"""

EXAMPLES = r"""
- name: Install a pinned release
  cordon.linux.gvisor:
    version: "20260330.0"
    checksum: "{{ gvisor_checksums[ansible_facts.architecture] }}"
  become: true

- name: Install on nodes without internet
  cordon.linux.gvisor:
    src: files/gvisor.tar.bz2
    checksum: "sha512:{{ release_digest }}"
  become: true

- name: Remove it
  cordon.linux.gvisor:
    state: absent
  become: true
"""

RETURN = r"""
path:
  description: Where C(runsc) is.
  type: str
  returned: success
  sample: /usr/local/bin/runsc
version:
  description: The release, as the installed C(runsc) names it.
  type: str
  returned: success
  sample: "20260330.0"
checksum:
  description: The checksum of the installed C(runsc), which is what C(runsc_checksum) takes in other modules.
  type: str
  returned: success
source_checksum:
  description: The checksum of the release file, which is what O(checksum) takes. A bare C(runsc) has only one.
  type: str
  returned: success
"""

import functools
import os
import re
from typing import Any, Callable

from ..module_utils._download import Access
from ..module_utils._errors import CordonError
from ..module_utils._host import gvisor_download, runsc
from ..module_utils._host.gvisor_install import Installation
from ..module_utils._module import ActionsModule, run_module

RESULTS = ("version", "checksum", "source_checksum")
UNPINNED = (
    "gVisor's checksum is not pinned: it came from {origin}. That catches a damaged file, but does not prove who made "
    "it, since whoever can replace the release can replace that too. To pin this one, set checksum to sha512:{digest}"
)


def manage(module: ActionsModule) -> dict[str, Any]:
    installation = Installation(module.params["dest"])
    before = installation.current()
    after: dict[str, Any] | None = None
    if module.params["state"] == "absent":
        changed = bool(installation.present_files())
        if changed and not module.check_mode:
            installation.remove()
    else:
        digest, fetch = from_file(module) if module.params["src"] else from_server(module)
        changed = not before or before["source_checksum"] != f"sha512:{digest}" or is_other_version(module, before)
        after = {"source_checksum": f"sha512:{digest}"} if changed else before
        if changed and not module.check_mode:
            if module.from_action["_src_digest"] and not module.params["remote_src"]:
                return {"src_needed": True}
            try:
                with installation.staging() as release:
                    fetch(release)
                    after = installation.install(release, digest, module.params["version"])
            except PermissionError:
                remedy = "Add become: true to the task, or set dest to a folder of your own."
                raise CordonError(f"You may not write to {installation.folder}.", remedy) from None
    old, new = ({name: (record or {}).get(name) for name in RESULTS} for record in (before, after))
    result = {"changed": changed, "path": installation.path, **new}
    return {**result, "diff": {"before": old, "after": new}} if module._diff else result


def is_other_version(module: ActionsModule, record: dict[str, Any]) -> bool:
    """A new version with the old pin must fail on that pin, and not pass for up to date."""
    version = module.params["version"] or ""
    date = re.search(r"\d{8}", version) if module.params["checksum"] else None
    return bool(date and version != record.get("asked_for") and not record["version"].startswith(date.group()))


def from_server(module: ActionsModule) -> tuple[str, Callable[[str], None]]:
    urls = gvisor_download.release_urls(module.params["base_url"], module.params["version"] or "latest")
    access = Access(*gvisor_download.login_for(urls[0]), module.params["ca_path"], timeout=module.params["timeout"])
    if module.params["checksum"]:
        digest = runsc.parse_checksum(module.params["checksum"])
    else:
        url, digest = gvisor_download.published_digest(access, urls)
        urls = [url]
        module.warn(UNPINNED.format(origin="an unsigned file on the same server", digest=digest))
    return digest, functools.partial(gvisor_download.download, access, urls, digest)


def from_file(module: ActionsModule) -> tuple[str, Callable[[str], None]]:
    params, src = module.params, module.params["src"]
    actual, published = module.from_action["_src_digest"], module.from_action["_src_published"]
    if not actual:
        actual, published = gvisor_download.examine(src, pinned=bool(params["checksum"]))
    digest = runsc.parse_checksum(params["checksum"]) if params["checksum"] else published or actual
    if actual != digest:
        raise gvisor_download.mismatch(os.path.basename(src), actual, digest)
    if not params["checksum"]:
        module.warn(UNPINNED.format(origin="the file beside src" if published else "src itself", digest=digest))
    return digest, functools.partial(gvisor_download.copy, src, digest)


def main() -> None:
    options = {
        "version": {"type": "str"},
        "src": {"type": "path"},
        "remote_src": {"type": "bool", "default": False},
        "base_url": {"type": "str", "default": gvisor_download.UPSTREAM},
        "checksum": {"type": "str"},
        "dest": {"type": "path", "default": "/usr/local/bin"},
        "state": {"type": "str", "choices": ["present", "absent"], "default": "present"},
        "ca_path": {"type": "path"},
        "timeout": {"type": "int", "default": 30},
    }
    run_module(
        ActionsModule(
            options,
            ["_src_digest", "_src_published"],
            mutually_exclusive=[("version", "src")],
            supports_check_mode=True,
        ),
        manage,
    )


if __name__ == "__main__":
    main()
