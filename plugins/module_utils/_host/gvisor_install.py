"""A gVisor installation: runsc, its sidecars, their pinned checksums, and a record of where they came from."""

from __future__ import annotations

import fcntl
import mmap
import os
import re
import shutil
import tarfile
from contextlib import contextmanager, suppress
from typing import Any, Iterator

from .._errors import CordonError
from .._images import blobs, compression
from .._kernel import processes
from .._store import files
from . import runsc
from .gvisor_download import MAX_SIZE
from .runsc import PIN_SUFFIX, SIDECARS

_STAGING = ".runsc.staging"
_RECORD = "runsc.json"
_NOT_A_RELEASE = "Give gvisor.tar.bz2, gvisor.tar.zstd or runsc, as upstream publishes them. Nothing was changed."


class Installation:
    def __init__(self, dest: str) -> None:
        names_program = os.path.basename(dest) == "runsc" and not os.path.isdir(dest)
        self.folder = os.path.abspath(os.path.dirname(dest) if names_program else dest)
        self.path = os.path.join(self.folder, "runsc")
        if os.path.exists(self.folder) and not os.path.isdir(self.folder):
            raise CordonError(f"{self.folder} is not a folder.", "Set dest to the folder that runsc belongs in.")

    def current(self) -> dict[str, Any] | None:
        """The record of what is installed, if every file is still what it says."""
        try:
            record = files.read_record(os.path.join(self.folder, _RECORD))
            pins = runsc.read_pins(self.path)
            if not (record and record.keys() >= {"version", "checksum", "source_checksum"} and pins):
                return None
            if any(len(digests) > 1 for digests in pins.values()):  # An upgrade was interrupted.
                return None
            os.close(runsc.open_verified(self.path, record["checksum"])[1])
        except CordonError:
            return None
        return record

    def present_files(self) -> list[str]:
        names = ["runsc", SIDECARS, "runsc" + PIN_SUFFIX, _RECORD]
        return [path for path in (os.path.join(self.folder, name) for name in names) if os.path.lexists(path)]

    def remove(self) -> None:
        with self._locked():
            for path in self.present_files():
                _remove(path)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        fd = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(fd, fcntl.LOCK_EX)
            yield
        finally:
            os.close(fd)

    @contextmanager
    def staging(self) -> Iterator[str]:
        """Lock the installation, and give the path to save a release at before calling install()."""
        runsc.check_folders(os.path.join(os.path.realpath(self.folder), "runsc"))
        os.umask(0o022)
        os.makedirs(self.folder, exist_ok=True)
        staging = os.path.join(self.folder, _STAGING)
        with self._locked():
            _remove(staging)
            os.mkdir(staging, 0o700)
            try:
                yield os.path.join(staging, "release")
            finally:
                _remove(staging)

    def install(self, release: str, source_digest: str, asked_for: str | None) -> dict[str, Any]:
        """Unpack and try a release whose checksum was verified, and only then put it in place."""
        staging = os.path.dirname(release)
        digests = {name: _seal(os.path.join(staging, name)) for name in _unpack(release, staging)}
        record = {
            "version": _version(os.path.join(staging, "runsc")),
            "checksum": f"sha512:{digests['runsc']}",
            "source_checksum": f"sha512:{source_digest}",
            "asked_for": asked_for,
        }
        if len(digests) == 1:
            _require_self_sufficient(staging)
        # Until the last step the pin admits the old runsc too, so that an interrupted upgrade leaves one that runs.
        old = set()
        with suppress(CordonError):
            old = runsc.read_pins(self.path).get("runsc", set())
        self._pin([(digest, "runsc") for digest in {*old, digests["runsc"]}])
        if os.path.lexists(os.path.join(self.folder, SIDECARS)):
            os.rename(os.path.join(self.folder, SIDECARS), os.path.join(staging, "replaced"))
        for name in (SIDECARS, "runsc"):
            if os.path.exists(os.path.join(staging, name)):
                os.rename(os.path.join(staging, name), os.path.join(self.folder, name))
        self._pin([(digest, name) for name, digest in digests.items()])
        files.write_record(os.path.join(self.folder, _RECORD), record)
        os.chmod(os.path.join(self.folder, _RECORD), 0o644)
        return record

    def _pin(self, rows: list[tuple[str, str]]) -> None:
        content = "".join(f"{digest}  {name}\n" for digest, name in sorted(rows))
        files.write_atomically(self.path + PIN_SUFFIX, content.encode(), 0o644)


def _unpack(release: str, folder: str) -> set[str]:
    """Write out runsc and its sidecars as plain files, and return their relative paths. The shim is of no use here."""
    with open(release, "rb") as stream:
        head = stream.read(512)
    if head.startswith((b"\x7fELF", b"#!")):
        os.rename(release, os.path.join(folder, "runsc"))
        return {"runsc"}
    if compression.format_of(head) == "zstd":  # The one format that tarfile cannot read.
        release = _decompress(release)
    names, size = set(), 0
    try:
        with tarfile.open(release) as archive:
            for member in archive:
                name = os.path.normpath(member.name)
                if member.isdir() or not re.fullmatch(rf"runsc|{SIDECARS}(/[\w.+-]+)+", name, re.ASCII):
                    continue
                content = archive.extractfile(member)  # For a link, this is the member that it leads to.
                size += getattr(getattr(content, "raw", None), "size", 0)
                if not content or size > MAX_SIZE:
                    raise CordonError(f"{name} in the archive is not a program of a sensible size.", _NOT_A_RELEASE)
                os.makedirs(os.path.dirname(os.path.join(folder, name)), exist_ok=True)
                with open(os.path.join(folder, name), "wb") as stream:
                    shutil.copyfileobj(content, stream, 1 << 20)
                names.add(name)
    except (tarfile.TarError, EOFError, KeyError, RecursionError):
        raise CordonError("The release is neither a program nor a whole tar archive.", _NOT_A_RELEASE) from None
    if "runsc" not in names:
        raise CordonError("The archive has no runsc at its top.", _NOT_A_RELEASE)
    return names


def _decompress(release: str) -> str:
    with open(f"{release}.tar", "wb") as stream:
        for chunk in compression.decompressed(blobs.read(blobs.whole_file(release))):
            stream.write(chunk)
            if stream.tell() > MAX_SIZE:
                raise CordonError("The archive unpacks to more than 2 GiB.", _NOT_A_RELEASE)
    return stream.name


def _require_self_sufficient(staging: str) -> None:
    """Of the releases that know of sidecars, the earliest have copies built in. Only a start tells them apart."""
    path = os.path.join(staging, "runsc")
    with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, prot=mmap.PROT_READ) as content:
        if content.find(SIDECARS.encode()) < 0:
            return
    trial = [path, f"--root={staging}/state", "--rootless", "--network=none", "--ignore-cgroups", "do", "/bin/true"]
    status, output = processes.run_program(trial)
    if status:
        raise CordonError(
            f"This runsc came without the folder {SIDECARS} that belongs beside it, and it does not start a sandbox:"
            f" {output[-300:]!r}. Nothing was changed.",
            "Give the release's whole archive, gvisor.tar.bz2 or gvisor.tar.zstd.",
        )


def _seal(path: str) -> str:
    with open(path, "rb") as stream:
        os.fchmod(stream.fileno(), 0o755)
        os.fsync(stream.fileno())
        return runsc.digest_of(stream.fileno())


def _version(path: str) -> str:
    try:
        status, output = processes.run_program([path, "--version"])
    except OSError as error:
        status, output = 1, str(error.strerror)
    match = re.search(r"^runsc version (?:\S*?(20\d{6}(?:\.\d+)?)|(\S+))", output, re.MULTILINE)
    if status or not match:
        raise CordonError(
            f"The new runsc does not run here: {output[:200]!r}. Nothing was changed.",
            f"Use a release for {os.uname().machine}, and a dest that is not mounted noexec.",
        )
    return match.group(1) or match.group(2)


def _remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    elif os.path.lexists(path):
        os.unlink(path)
