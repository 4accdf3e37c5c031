"""Recognises the commands that Ansible's shell plugin writes. Whatever is not recognised runs as it is."""

from __future__ import annotations

import re
import shlex
from typing import NamedTuple

from ...module_utils._relay.wrapper import is_module

# What the interpreter is set to when the user has named none. See task_variables.py.
ANY_PYTHON = "python3"

_SUFFIX = " && sleep 0"  # Older releases of Ansible add this for the sake of a terminal. It costs a process.
_QUOTED = r"""(?:[\w@%+=:,./-]+|'[^']*'(?:"'"'[^']*')*)"""
# These are compiled only when they are needed, because every task's worker would do it anew.
_ASSIGNMENT = rf"(?a)([A-Za-z_]\w*)=({_QUOTED}) "
_PYTHON = r"(?a)/[\w./-]*/(?:python[\d.]*|platform-python)"
_SUDO = r"(?a)[\w./-]+ [\w@%+=:,./ -]+ /[\w./-]*sh"
_BARE_PYTHON = rf"""(?<= ){ANY_PYTHON}(?= \S*/AnsiballZ_|['"]*$)"""

# The loader, libc, the shell or Python reads these once, at its start, so a task that sets one needs a fresh start.
_READ_AT_START = (
    r"PYTHON|_*PYVENV|LD_|LC_|LANG|LOCPATH|GLIBC_|GCONV_|MALLOC_|OPENSSL_|UNIX|BASH"
    r"|(HOME|ENV|IFS|PWD|SHLVL|VIRTUAL_ENV)$"
)


class Command(NamedTuple):
    shell: str
    script: str

    @classmethod
    def parse(cls, text: str) -> Command:
        """Take off Ansible's `SHELL -c '...'`, which saves starting a shell only to start a shell."""
        shell, _, quoted = text.partition(" -c ")
        script = _unquoted(quoted)
        if (shell == "/bin/sh" or re.fullmatch(r"(?a)[\w./-]*sh", shell)) and shlex.quote(script) == quoted:
            return cls(shell, script[: -len(_SUFFIX)] if script.endswith(_SUFFIX) else script)
        return cls("/bin/sh", text)

    def piped_python(self) -> tuple[str, list[str]] | None:
        """The interpreter and the variables, if this only starts a Python that a warm one can stand in for."""
        env, at = [], 0
        while "=" in self.script and (match := re.compile(_ASSIGNMENT).match(self.script, at)):
            env.append(f"{match[1]}={_unquoted(match[2])}")
            at = match.end()
        python = self.script[at:]
        if python != ANY_PYTHON and not re.fullmatch(_PYTHON, python):
            return None
        names = [each.partition("=")[0] for each in env]
        if any(re.match(_READ_AT_START, each) for each in names) or ("PATH" in names and python == ANY_PYTHON):
            return None
        return python, env

    def under_sudo(self, success: str, prompt: str) -> tuple[str, Command] | None:
        """What comes before `-c`, and the command after the success marker, if this is sudo's plain form."""
        sudo, _, quoted = self.script.rpartition(f" -c 'echo {success} ; ")
        script = _unquoted(f"'{quoted}")
        plain = re.fullmatch(_SUDO, sudo.replace(f'-p "{prompt}"', ""))
        if plain and self.script == f"{sudo} -c {shlex.quote(f'echo {success} ; {script}')}":
            return sudo, self._replace(script=script)
        return None

    def runs_module(self, stdin: bytes | None) -> bool:
        return is_module(stdin) or "/AnsiballZ_" in self.script

    def looks_for_python_on_own_path(self) -> bool:
        return "PATH=" in self.script and bool(
            re.search(r"\bPATH=", self.script) and re.search(_BARE_PYTHON, self.script)
        )

    def with_python(self, path: str) -> Command:
        return self._replace(script=re.sub(_BARE_PYTHON, path, self.script))


def _unquoted(word: str) -> str:
    return word[1:-1].replace("'\"'\"'", "'") if word.startswith("'") else word
