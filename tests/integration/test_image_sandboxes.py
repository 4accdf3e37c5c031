"""Images as sandboxes see them, and images made from sandboxes."""

import gzip
import json
import os
import struct
import subprocess

import pytest

from tests.support import artifacts, image_servers
from tests.support.image_archives import Layout, file, folder, hard_link, symlink, tar
from tests.support.image_servers import PASSWORD, USERNAME
from tests.support.image_store import ImageStore, contents, umoci_tree
from tests.support.node import USER

DATA = tar(*(file(f"data/{name}", b"old") for name in ("edited", "gone", "tree/file", "remade/a", "remade/b")))
EDITS = """
cd /data; echo new >edited; rm -r gone tree remade; mkdir remade; echo new >remade/b; chmod 700 /home
echo new >added; chown 1000:50 added; chmod 4755 added; ln added linked; ln -s "$1" outside; : >"$(printf 'caf\\351')"
"""


class Workshop(ImageStore):
    """A store whose sandboxes the test starts and enters."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for sandbox in self.module("sandbox_info")["sandboxes"]:
            assert self.module("sandbox", name=sandbox["name"], state="absent")["changed"]

    def start(self, name, image, **options):
        result = self.module("sandbox", name=name, image=image, **options)
        assert not result["failed"], result["msg"]

    def inside(self, name, script, *arguments):
        argv = [f"{self.state_dir}/bin/cordon", "exec", name, "--", "sh", "-ec", script, "sh", *arguments]
        return self.node.run(argv, self.user).stdout

    def changes(self, name):
        return self.module("sandbox_info", name=name, changes=True)["sandboxes"][0]["changes"]

    def save(self, sandbox, name="saved", **args):
        return self.module("image", name=name, from_sandbox=sandbox, **args)


@pytest.fixture
def workshop(node, user):
    with Workshop(node, user) as store:
        store.deploy(
            Layout.of([gzip.decompress(artifacts.busybox_tarball().read_bytes()), DATA], config={"Env": ["FROM=base"]}),
            "base",
        )
        store.start("build", "base")
        yield store


def test_changes_are_listed_and_saved(workshop):
    outside = workshop.node.new_folder(workshop.user)
    workshop.node.write(f"{outside}/secret", "of the node")
    assert workshop.changes("build") == {"added": [], "changed": [], "deleted": [], "truncated": False}
    workshop.inside("build", EDITS, outside)
    assert workshop.changes("build") == {
        "added": ["/data/added", "/data/caf\\xe9", "/data/linked", "/data/outside"],
        "changed": ["/data/edited", "/data/remade/b", "/home"],
        "deleted": ["/data/gone", "/data/remade/a", "/data/tree"],
        "truncated": False,
    }

    predicted, saved = workshop.save("build", check_mode=True), workshop.save("build")
    assert (predicted["changed"], saved["changed"], predicted["diff"]) == (True, True, saved["diff"])
    assert saved["image"]["layers"][:-1] == workshop.module("image", name="base")["image"]["layers"]
    data = {path[6:]: facts for path, facts in workshop.tree("saved").items() if path.startswith("/data/")}
    assert contents(data) == {**dict.fromkeys(["added", "edited", "linked", "remade/b"], "new\n"), "caf\udce9": ""}
    assert (data["linked"]["links"], data["outside"]["target"]) == ("/data/added", outside)

    workshop.start("copy", "saved")
    assert workshop.inside("copy", "echo $FROM; stat -c '%u:%g %a' /data/added") == "base\n1000:50 4755\n"
    workshop.inside("build", "touch /data/temporary; rm /data/temporary")
    workshop.module("sandbox", name="build", state="stopped")
    assert not workshop.save("build")["changed"]


@pytest.mark.parametrize("user", ["alice"])
def test_deep_and_huge_trees_are_saved_or_refused(workshop):
    # Each round moves the tree 900 folders down, which no path that the shell could use would reach.
    bury = 'cd /data; for _ in $(seq "$1"); do mkdir -p "new/$2"; mv tree "new/$2"; mv new tree; done'
    workshop.inside(
        "build", f"cd /data; rm -r tree; mkdir tree; : >tree/file; ln tree/file tree/link; {bury}", "3", "d/" * 900
    )
    assert workshop.save("build")["changed"]
    found = workshop.node.sh('find "$1/layers" -type f -name link -printf "%d %n"', workshop.state_dir)
    assert found == "2708 2"

    before = workshop.listing("layers")
    workshop.inside("build", bury, "8", "d/" * 900)
    assert workshop.changes("build")["truncated"]
    assert "longer than 16384 bytes" in workshop.save("build")["msg"]
    workshop.inside("build", "truncate -s 1000G /a-huge-file")
    assert "raise max_size" in workshop.save("build")["msg"]
    assert workshop.listing("layers") == before


@pytest.mark.main_case(user=USER)
def test_an_image_in_use_is_kept_and_may_be_replaced(workshop):
    assert "in use by these sandboxes: build" in workshop.module("image", name="base", state="absent")["msg"]
    replacement = workshop.deploy(DATA, "base")["image"]
    workshop.deploy(tar(file("spare")), "spare")
    workshop.module("prune", images=True)
    assert [image["name"] for image in workshop.module("image_info")["images"]] == ["base", "host"]
    assert workshop.inside("build", "cat /data/edited /etc/group").startswith("oldroot:")
    workshop.module("sandbox", name="build", state="absent")
    workshop.module("prune")
    assert workshop.listing("layers") == replacement["layers"]


def test_a_debian_image_from_a_registry_is_what_umoci_unpacks(node, tmp_path):
    script = (artifacts.CHECKOUT / "tests/support/describe_tree.py").read_bytes()
    second = tar(file("usr/share/.wh.doc"), file("bin/describe.py", script), hard_link("usr/bin/shell", "usr/bin/dash"))
    third = tar(file("var/log/.wh..wh..opq"), folder("srv/app", uid=33), symlink("var/log/app", "/srv/app"))
    config = {"Env": ["FROM=registry"], "User": "root", "WorkingDir": "/srv/app"}
    layout = Layout.of([artifacts.debian_tarball().read_bytes(), second, third], config=config).write(tmp_path)
    with Workshop(node, "alice") as workshop, image_servers.registry(node, 8443) as registry:
        node.sh("mkdir -p /srv/debian")
        subprocess.run(["cp", "-rT", layout, node.path("/srv/debian")], check=True)
        image_servers.push(registry, "/srv/debian", "debian:12")
        access = {"username": USERNAME, "password": PASSWORD, "validate_certs": False}
        workshop.deploy(f"docker://{registry.address}/debian:12", **access)
        workshop.start("debian", "demo")
        assert workshop.inside("debian", "echo $FROM $PWD") == "registry /srv/app\n"
        seen = json.loads(workshop.inside("debian", "python3 -B /bin/describe.py /"))

    def of_the_image(tree):
        ours = ("/dev", "/proc", "/sys", "/etc/hostname", "/etc/hosts", "/run/systemd")
        return {path: facts for path, facts in tree.items() if not path.startswith(ours)}

    assert len(seen) > 5000
    assert of_the_image(seen) == of_the_image(umoci_tree(layout))


def test_capabilities_and_acls_are_saved_with_the_sandboxs_ids(workshop):
    """They are set from the node, as the kernel stores them for a sandbox: with the IDs of its range."""
    workshop.inside("build", "cd /data; touch tool by-root by-guest; chown 1000 by-guest")
    workshop.module("sandbox", name="build", state="stopped")
    upper = workshop.node.path(f"{workshop.state_dir}/sandboxes/build/upper/data")
    root, guest = ((upper / name).stat().st_uid for name in ("by-root", "by-guest"))

    def acl(uid):
        rows = [(0x01, 6, -1), (0x02, 4, uid), (0x04, 4, -1), (0x10, 4, -1), (0x20, 4, -1)]
        return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *row) for row in rows)

    os.setxattr(upper / "tool", "system.posix_acl_access", acl(guest))
    os.setxattr(upper / "tool", "security.capability", struct.pack("<6I", 0x03000001, 0x2000, 0, 0, 0, root))
    workshop.save("build")
    assert workshop.tree("saved")["/data/tool"]["xattrs"] == {
        "system.posix_acl_access": acl(1000).hex(),
        "security.capability": struct.pack("<5I", 0x02000001, 0x2000, 0, 0, 0).hex(),
    }


def test_the_host_image_shows_changes_and_cannot_be_saved(node):
    with Workshop(node) as workshop:
        workshop.start("plain", "host")
        workshop.inside("plain", "echo >>/etc/passwd; rm /etc/group; touch /tmp/new")
        changes = workshop.changes("plain")
        assert [changes[kind] for kind in ("added", "changed", "deleted")] == [
            ["/tmp/new"],
            ["/etc/passwd"],
            ["/etc/group"],
        ]
        assert "cannot be saved" in workshop.save("plain")["msg"]
        assert "no sandbox 'other'" in workshop.save("other")["msg"]


def test_check_mode_predicts_an_image_from_a_sandbox_that_is_not_there_yet(node):
    store = Workshop(node)
    predicted = store.save("later", check_mode=True, dest=f"{store.folder}/saved.tar")
    assert (predicted["changed"], predicted["image"]["id"]) == (True, None)
    assert "no sandbox 'later' yet" in str(predicted["warnings"])
    assert "There is no sandbox 'later' in" in store.save("later")["msg"]
