"""Compiles policies, and runs the BPF that the real libseccomp makes of them."""

import ctypes
import errno
import json
import operator
import os
import struct
from pathlib import Path

from plugins.module_utils._policies import catalog, libseccomp, oci
from plugins.plugin_utils._policies.definition import from_document

LIBRARY = ctypes.CDLL("libseccomp.so.2")
NATIVE = os.uname().machine
COMPAT = {"x86_64": "x86", "aarch64": "arm"}[NATIVE]
PODMAN = json.loads(Path("/usr/share/containers/seccomp.json").read_text())
ALLOWED, KILLED = 0x7FFF0000, 0
NEWUSER, TIOCSTI, HIGH = 0x10000000, 0x5412, 1 << 32


def refused(number):
    return 0x50000 | number


EPERM, ENOSYS = refused(errno.EPERM), refused(errno.ENOSYS)


class Filter:
    JUMPS = {0x15: operator.eq, 0x25: operator.gt, 0x35: operator.ge, 0x45: operator.and_}

    def __init__(self, seccomp):
        self.instructions = list(struct.iter_unpack("HBBI", libseccomp.program(seccomp)))

    def __call__(self, call, *args, arch=NATIVE):
        token = LIBRARY.seccomp_arch_resolve_name(arch.encode())
        number = call if isinstance(call, int) else LIBRARY.seccomp_syscall_resolve_name_arch(token, call.encode())
        assert number >= 0, f"{arch} has no {call}"
        data = struct.pack("iiQ6Q", number, token, 0, *args, *[0] * (6 - len(args)))
        position = accumulator = 0
        while True:
            code, if_true, if_false, constant = self.instructions[position]
            position += 1
            if code == 0x06:
                return constant
            if code == 0x20:
                (accumulator,) = struct.unpack_from("I", data, constant)
            elif code == 0x54:
                accumulator &= constant
            elif code == 0x05:
                position += constant
            else:
                position += if_true if self.JUMPS[code](accumulator, constant) else if_false


def resolved(document):
    if isinstance(document, str):
        return catalog.resolve(None, document)
    record = {**json.loads(json.dumps(from_document(document, "test")[0])), "name": "test"}
    return catalog.resolve(None, "test", pending=record)


def compiled(document, capabilities=()):
    return oci.to_oci(resolved(document), capabilities)


def profile(default, *syscalls, **more):
    return {"defaultAction": default, "syscalls": list(syscalls), **more}
