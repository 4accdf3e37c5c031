"""A version manager's shims, for Pythons that are installed but not active."""

FOLDER = "/opt/shims"
_SHIM = '#!/bin/sh\necho "pyenv: ${0##*/}: command not found" >&2\nexit 127\n'


def put_first(controller):
    """On the node, for a controller that runs there."""
    for name in ("python", "python3", "pip", *(f"python3.{minor}" for minor in range(6, 20))):
        controller.node.write(f"{FOLDER}/{name}", _SHIM, mode=0o755)
    controller.env["PATH"] = f"{FOLDER}:{controller.env['PATH']}"
    return controller
