import hashlib
import io
import json
import platform
import subprocess
import tarfile

import pytest

from tests.support import artifacts
from tests.support.image_archives import COMPRESSORS
from tests.support.node import USER, Node

# Serves /srv/mirror. Beside a file, NAME.cut makes it hang up halfway. /private is the same, behind a login.
SERVER = """
import http.server, os
class Handler(http.server.SimpleHTTPRequestHandler):
    def copyfile(self, source, output):
        if os.path.exists(source.name + ".cut"):
            return output.write(source.read(os.path.getsize(source.name) // 2))
        super().copyfile(source, output)
    def do_GET(self):
        if self.path.startswith("/private/"):
            if self.headers["Authorization"] != "Basic dXNlcjpzZWNyZXQ=":
                self.send_response(401)
                self.send_header("WWW-Authenticate", 'Basic realm="mirror"')
                return self.end_headers()
            self.path = self.path[len("/private") :]
        super().do_GET()
    def log_message(self, *_):
        print(self.path, file=open("/srv/requests", "a"))
os.chdir("/srv/mirror")
server = http.server.ThreadingHTTPServer(("127.0.0.1", 8000), Handler)
print(flush=True)
server.serve_forever()
"""
MIRROR = "http://127.0.0.1:8000"
REAL = "20240101"  # Where the mirror has the real runsc, whatever its release.


def sha512(content):
    return hashlib.sha512(content).hexdigest()


def stand_in(version):
    """A small program that answers as runsc does, for the cases that need several releases."""
    return f"#!/bin/sh\necho runsc version release-{version}.0\n".encode()


def tarball(members, mode="w:bz2"):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode) as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            if isinstance(content, str):
                member.type, member.linkname, content = tarfile.SYMTYPE, content, b""
            member.size, member.mode = len(content), 0o4777
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def publish(node, version, name, content):
    path = f"/srv/mirror/{version}/{platform.machine()}/{name}"
    node.write(path, content)
    node.write(f"{path}.sha512", f"{sha512(content)}  {name}\n")
    return path


@pytest.fixture(scope="module")
def node():
    with Node() as node:
        publish(node, REAL, "runsc", artifacts.runsc().read_bytes())
        server = subprocess.Popen(node.command(["/usr/bin/python3", "-c", SERVER]), stdout=subprocess.PIPE)
        server.stdout.readline()
        yield node
    server.communicate()


@pytest.fixture
def dest(node):
    return node.new_folder()


def install(node, dest, version=None, **args):
    return node.module("gvisor", dest=dest, base_url=MIRROR, **({"version": version} if version else {}), **args)


def snapshot(node, dest):
    return node.sh('cd "$1"; find . -mindepth 1 -printf "%p %m %i\n" | sort; find . -type f -exec sha1sum {} +', dest)


def test_a_real_runsc_is_installed_upgraded_to_a_tarball_repaired_and_removed(node, dest):
    real = artifacts.runsc().read_bytes()
    assert install(node, dest, REAL, check_mode=True)["changed"]
    assert not snapshot(node, dest)
    first = install(node, dest, REAL)
    assert (first["path"], first["checksum"]) == (f"{dest}/runsc", f"sha512:{sha512(real)}")
    assert first["version"] in node.sh('"$1" --version', first["path"])
    assert "does not prove who made it" in json.dumps(first["warnings"])

    node.write("/srv/requests", "")
    pinned = install(node, dest, REAL, checksum=first["source_checksum"].upper())
    assert (pinned["changed"], pinned.get("warnings"), node.path("/srv/requests").read_text()) == (False, None, "")

    members = {"./runsc": stand_in(20260801), "containerd-shim-runsc-v1": b"shim", "gvisor-bin/sentry": b"sentry"}
    publish(node, "latest", "gvisor.tar.bz2", tarball({**members, "../escaped": b"x", "gvisor-bin/../../up": b"x"}))
    upgraded = install(node, dest, "latest")
    assert (upgraded["diff"]["before"]["version"], upgraded["version"]) == (first["version"], "20260801.0")
    listing = node.sh('cd "$1"; sha512sum --quiet -c runsc.sha512; find .. -type f -printf "%P %m\n" | sort', dest)
    assert listing == "d/gvisor-bin/sentry 755\nd/runsc 755\nd/runsc.json 644\nd/runsc.sha512 644\n"
    assert not install(node, dest, "latest")["changed"]

    for damage in ("echo >>runsc", "echo >>gvisor-bin/sentry", "chmod 777 runsc", "rm runsc.sha512"):
        node.sh(f'cd "$1"; {damage}', dest)
        assert install(node, dest, "latest")["changed"]
    assert not install(node, dest, "latest")["changed"]

    assert install(node, f"{dest}/runsc", state="absent")["changed"]
    assert not snapshot(node, dest)
    assert not install(node, dest, state="absent")["changed"]


@pytest.mark.parametrize(
    ("damage", "says"),
    [
        ('printf X | dd of="$1" bs=1 seek=40 conv=notrunc', "has the checksum"),
        ('touch "$1.cut"', "cut short"),
        ('rm "$1"', "404"),
        ('rm "$1" "$1.sha512"', "404"),
        ('echo "<html>Sign in</html>" >"$1.sha512"', "malformed"),
        ('truncate -s 100 "$1.sha512"', "malformed"),
        ('truncate -s 3G "$1"', "larger than 2 GiB"),
    ],
)
def test_a_bad_download_leaves_the_installed_release_untouched(node, dest, damage, says):
    publish(node, "20250101", "runsc", stand_in(20250101))
    install(node, dest, "20250101")
    before = snapshot(node, dest)
    node.sh("rm -rf /srv/mirror/20260901")
    node.sh(damage, publish(node, "20260901", "gvisor.tar.bz2", tarball({"runsc": stand_in(20260901)})))
    assert says in install(node, dest, "20260901")["msg"]
    assert "runsc.sha512" in before
    assert snapshot(node, dest) == before


@pytest.mark.parametrize(
    ("release", "says"),
    [
        (b"<html>", "neither a program nor"),
        (tarball({"runsc": stand_in(20260901) * 99})[:-40], "neither a program nor"),
        (tarball({"runsc": "/bin/sh"}), "neither a program nor"),
        (tarball({"bin/runsc": b"x"}), "no runsc at its top"),
        (b"\x7fELF for another machine", "does not run here"),
        (COMPRESSORS["zstd"](tarball({"runsc": stand_in(20260901)}, "w"))[:-9], "zstd data is truncated"),
        (stand_in(20260901) + b'[ "$1" = --version ] || ls "${0%/*}/gvisor-bin"', "release's whole archive"),
    ],
    ids=["page", "cut archive", "link", "other layout", "other machine", "cut zstd", "no sidecars"],
)
def test_a_file_that_is_no_usable_release_is_refused(node, dest, release, says):
    node.write("/srv/release", release)
    assert says in install(node, dest, src="/srv/release", remote_src=True)["msg"]
    assert not snapshot(node, dest)


def test_a_release_may_be_compressed_with_zstd_and_a_lone_runsc_that_starts_is_enough(node, dest):
    members = {"runsc": stand_in(20260914), "gvisor-bin/sentry": b"sentry"}
    publish(node, "20260914", "gvisor.tar.zstd", COMPRESSORS["zstd"](tarball(members, "w")))
    assert install(node, dest, "20260914")["version"] == "20260914.0"
    assert node.path(f"{dest}/gvisor-bin/sentry").read_bytes() == b"sentry"

    node.write("/srv/release", artifacts.runsc().read_bytes() + b"gvisor-bin")
    for user in ("root", USER):
        own = node.new_folder(user)
        result = install(node, own, src="/srv/release", remote_src=True, user=user)
        assert result["changed"], result
        assert node.sh('ls -A "$1"', own).split() == ["runsc", "runsc.json", "runsc.sha512"]


def test_a_mirror_may_want_a_login(node, dest):
    def attempt(login="", **options):
        base_url = MIRROR.replace("//", f"//{login}") + "/private"
        return node.module("gvisor", dest=dest, base_url=base_url, version="20250101", **options)

    publish(node, "20250101", "runsc", stand_in(20250101))
    refusal = attempt("user:mistaken@")["msg"]
    assert ("answered 401" in refusal, "mistaken" in refusal) == (True, False)
    assert attempt("user:secret@")["changed"]
    node.write("/srv/netrc", "machine 127.0.0.1 login user password secret\n")
    assert (attempt()["failed"], attempt(env={"NETRC": "/srv/netrc"})["failed"]) == (True, False)


def test_a_pin_overrules_the_server_and_a_wrong_release_is_never_run(node, dest):
    publish(node, "20250202", "runsc", b"#!/bin/sh\ntouch /srv/ran\n")
    assert "has the checksum" in install(node, dest, "20250202", checksum="sha512:" + "0" * 128)["msg"]
    assert not node.path("/srv/ran").exists()
    publish(node, "20250101", "runsc", stand_in(20250101))
    old_pin = install(node, dest, "20250101")["source_checksum"]
    assert "has the checksum" in install(node, dest, "20250202", checksum=old_pin)["msg"]


@pytest.mark.parametrize(
    ("args", "says"),
    [
        ({"version": "../../x"}, "not a gVisor version"),
        ({"version": REAL, "checksum": "sha256:" + "0" * 64}, "not a SHA-512"),
        ({"version": REAL, "user": USER}, "become: true"),
    ],
)
def test_bad_input_is_named(node, args, says):
    assert says in install(node, "/usr/local/bin", **args)["msg"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_checksum_file_saved_on_windows_is_read(node, dest, encoding):
    path = publish(node, "20250303", "runsc", stand_in(20250303))
    node.write(f"{path}.sha512", f"{sha512(stand_in(20250303)).upper()} *runsc\r\n\r\n".encode(encoding))
    assert install(node, dest, "20250303")["version"] == "20250303.0"


def test_the_role_sends_a_file_from_the_controller_only_when_needed(node):
    controller = node.controller()
    release = tarball({"runsc": artifacts.runsc().read_bytes()}, mode="w")
    (controller.folder / "gvisor.tar").write_bytes(release)
    variables = {"gvisor_src": "gvisor.tar", "gvisor_checksum": {platform.machine(): f"sha512:{sha512(release)}"}}
    role = {"include_role": {"name": "cordon.linux.gvisor"}}
    run = controller.tasks([role, role], "-vvv", variables=variables)
    assert run.changed == ["Install or remove gVisor"]
    assert sum("> PUT " in line and "gvisor-release" in line for line in run.output.splitlines()) == 1
    assert node.path("/usr/local/bin/runsc").read_bytes() == artifacts.runsc().read_bytes()


def test_a_fact_cannot_choose_what_the_controller_sends(node, dest):
    planted = {"set_fact": {"gvisor_src": str(artifacts.runsc()), "cacheable": True}}
    tasks = [planted, {"include_role": {"name": "cordon.linux.gvisor"}}]
    run = node.controller(gvisor_dest=dest, gvisor_base_url=MIRROR).tasks(tasks, check=False)
    assert "A fact sets" in run.output
    assert not snapshot(node, dest)
