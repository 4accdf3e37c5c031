"""An image holds exactly what its source says, in any format."""

import json
import subprocess
import tarfile
import tempfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from plugins.module_utils._images import origins, request
from plugins.module_utils._images.entries import Limits
from plugins.module_utils._store.store import Store
from tests.support.describe_tree import describe
from tests.support.image_archives import (
    ARCHITECTURE,
    COMPRESSORS,
    Layout,
    archive_of,
    configuration,
    digest,
    docker_save,
    encoded,
    file,
    folder,
    hard_link,
    member,
    symlink,
    tar,
)
from tests.support.image_store import ImageStore, contents, merged_tree, umoci_tree

NET_RAW = bytes.fromhex("0100000200200000" + "00" * 12)
BASE = tar(
    folder("."),
    folder("tmp", 0o1777),
    folder("home", 0o2750, uid=1000, gid=50, xattrs={"user.note": b"kept"}),
    file("home/secret", b"s", mode=0, uid=65534, gid=65534),
    file("usr/bin/su", b"su", mode=0o4755),
    file("usr/bin/ping", b"ping", mode=0o2755, uid=7, gid=8, xattrs={"security.capability": NET_RAW}),
    hard_link("usr/bin/ping6", "usr/bin/ping"),
    symlink("bin", "usr/bin", uid=3),
    member("fifo", tarfile.FIFOTYPE),
    *(file(name, b"odd") for name in ("-rf", "a b\n'\"\\,:%", "caf\udce9", "日本語", "n" * 255)),
    *(file(name, b"old") for name in ("gone/below/file", "opaque/old", "opaque/sub/old", "becomes-folder", "lone")),
)
TOP = tar(
    file("tmp/no-entry-for-parent", b"t"),
    file("bin/through-symlink", b"b"),
    hard_link("linked-to-lower", "lone"),
    file(".wh.gone"),
    file("opaque/sub/before-marker", b"new"),
    file("opaque/.wh..wh..opq"),
    file("opaque/after-marker", b"new"),
    folder("becomes-folder"),
    file("becomes-folder/.wh.never-there"),
)
ONE, TWO = tar(file("one", b"1")), tar(file("two", b"2"))
CONFIG = {"Env": ["A=b"], "User": "guest", "WorkingDir": "/srv", "Entrypoint": ["sh", "-c"], "Cmd": ["id"]}


@pytest.fixture
def store(node):
    return ImageStore(node)


def test_layers_give_what_umoci_gives(node, user, tmp_path):
    store, layout = ImageStore(node, user), Layout.of([BASE, TOP], compression="gzip")
    store.deploy(layout)
    tree = store.tree()
    assert tree == umoci_tree(layout.write(tmp_path))
    assert tree["/usr/bin/ping"]["xattrs"] == {"security.capability": NET_RAW.hex()}
    assert (tree["/tmp"]["mode"], tree["/usr/bin/su"]["mode"]) == ("drwxrwxrwt", "-rwsr-xr-x")
    assert sorted(path for path in contents(tree) if "opaque" in path) == [
        "/opaque/after-marker",
        "/opaque/sub/before-marker",
    ]


@st.composite
def layer_stacks(draw):
    """Folders are named a and b and files f and g, so that any entry can be applied. c is a file or a folder."""
    parents = st.lists(st.sampled_from("ab"), max_size=3).map(lambda names: "".join(f"{name}/" for name in names))
    metadata = st.fixed_dictionaries(
        {
            "mode": st.sampled_from([0o755, 0o700, 0o4711, 0o1777]),
            "uid": st.sampled_from([0, 1000]),
            "gid": st.sampled_from([0, 50]),
            "xattrs": st.sampled_from([{}, {"user.a": b"1"}, {"user.b": b"2"}]),
        }
    )

    def group():
        parent, name, facts = draw(parents), draw(st.sampled_from("fgc")), draw(metadata)
        written = file(parent + name, draw(st.binary(max_size=3)), **facts)
        choices = [
            [written],
            [written, hard_link(parent + "h", parent + name)],
            [folder(parent or ".", **facts)],
            [folder(parent + "c", **facts), file(f"{parent}c/{name}")],
            [symlink(parent + name, "/a")],
            [file(f"{parent}.wh.{draw(st.sampled_from('abcfg'))}")],
            [file(f"{parent}.wh..wh..opq")],
        ]
        return draw(st.sampled_from(choices))

    sizes = draw(st.lists(st.integers(1, 8), min_size=2, max_size=4))
    return [tar(*(each for _ in range(size) for each in group())) for size in sizes]


@settings(max_examples=60)
@given(layer_stacks())
@example([ONE, tar(file(".wh..wh..opq"), file("two"))])
@example([ONE, tar(file(".wh.one")), ONE])
@example([tar(symlink("dangling", "/not/yet")), tar(file("dangling/file"))])
def test_random_stacks_give_what_umoci_gives(layers):
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        layout, store = Layout.of(layers).write(Path(scratch, "layout")), Store(f"{scratch}/store")
        store.prepare()
        wanted = request.Request(request.PATH, str(layout), None, None, None, None, True, None)
        origins.from_node(store, "demo", wanted, Limits(1 << 20, 1000), check_mode=False)
        assert merged_tree(store.root, "demo") == umoci_tree(layout)


def docker_25_with_empty_index():
    layout = Layout().list()
    names = [f"blobs/sha256/{layout.blob('layer', each)['digest'][7:]}" for each in (ONE, TWO)]
    config = layout.blob("config", configuration([ONE, TWO], CONFIG))["digest"][7:]
    manifest = [{"Config": f"blobs/sha256/{config}", "RepoTags": None, "Layers": names}]
    return archive_of({**layout.files, "manifest.json": encoded(manifest)})


def test_every_format_gives_the_same_image(store):
    layout = Layout.of([ONE, TWO], config=CONFIG)
    copied = f"{store.folder}/skopeo-dir"
    store.node.run(["skopeo", "copy", f"oci:{store.put(layout)}", f"dir:{copied}"])
    sources = [
        layout,
        copied,
        docker_25_with_empty_index(),
        docker_save([ONE, TWO], config=CONFIG),
        *(
            compress(Layout.of([ONE, TWO], config=CONFIG, compression=name).archive())
            for name, compress in COMPRESSORS.items()
        ),
    ]
    ids = set()
    for source in sources:
        image = store.deploy(source)["image"]
        assert (contents(store.tree()), image["config"]) == ({"/one": "1", "/two": "2"}, CONFIG)
        ids.add(image["id"])
        store.module("image", name="demo", state="absent")
    assert len(ids) == 1


def test_a_layer_may_occur_twice(store):
    store.deploy(docker_save([ONE, tar(file(".wh.one")), ONE]))
    assert contents(store.tree()) == {"/one": "1"}


def test_a_layer_whose_digest_is_right_needs_no_end_marker(store):
    store.deploy(Layout.of([ONE[:513], b"", TWO[:1024]], compression="gzip"))
    assert contents(store.tree()) == {"/one": "1", "/two": "2"}


def test_a_root_filesystem_may_hold_a_manifest_of_its_own(store):
    store.deploy(COMPRESSORS["zstd"](tar(file("manifest.json", b'{"name": "app"}'), file("index.json", b"[]"))))
    assert sorted(store.tree()) == ["/index.json", "/manifest.json"]


def test_a_directory_is_copied_exactly_and_watched_for_changes(store):
    source = f"{store.folder}/tree"
    store.node.sh('mkdir "$1" && tar --xattrs --xattrs-include="*" -xpf "$2" -C "$1"', source, store.put(BASE))
    assert store.deploy(source)["changed"]
    assert store.tree() == describe(store.node.path(source))
    assert not store.deploy(source)["changed"]
    store.node.sh('cd "$1"; printf new >lone; touch -d @1600000000 lone', source)
    assert store.deploy(source)["changed"]
    assert contents(store.tree())["/lone"] == "new"


def test_an_ordinary_users_own_files_become_roots(node):
    store = ImageStore(node, "alice")
    node.sh('mkdir "$1/tree"; umask 077; echo mine >"$1/tree/file"', store.folder, user="alice")
    store.deploy(f"{store.folder}/tree")
    assert store.tree()["/file"]["owner"] == "0:0"


def test_reference_picks_one_of_several_images(store):
    layout = Layout()
    second = layout.image([TWO])
    source = store.put(layout.list(**{"docker.io/library/first:latest": layout.image([ONE]), "second": second}))
    for reference in (None, "third"):
        assert "one of: 'docker.io/library/first:latest', 'second'" in store.attempt(source, reference=reference)["msg"]
    for reference, expected in [("first", "/one"), ("second", "/two"), (second["digest"], "/two")]:
        store.deploy(source, reference=reference)
        assert list(store.tree()) == [expected]


def test_the_nodes_platform_is_chosen(store):
    layout = Layout()
    foreign, ours, other = (
        layout.image([layer], architecture=name) for layer, name in [(ONE, "s390x"), (TWO, ARCHITECTURE), (ONE, "mips")]
    )
    for listed in ([layout.index(foreign, ours)], [foreign, ours]):
        assert "warnings" not in store.deploy(layout.list(*listed))
        assert list(store.tree()) == ["/two"]
    assert "only for: 'linux/mips', 'linux/s390x'" in store.attempt(layout.list(layout.index(foreign, other)))["msg"]
    assert "is for 's390x'" in str(store.deploy(layout.list(foreign))["warnings"])


def test_what_docker_saves_from_its_containerd_store(store):
    layout = Layout()
    foreign, ours = layout.image([ONE], architecture="s390x"), layout.image([TWO])
    attestation = {**layout.image([ONE]), "annotations": {"io.containerd.manifest.subject": ours["digest"]}}
    del attestation["platform"]
    store.deploy(layout.list(attestation, latest=layout.index(foreign, ours)))
    assert list(store.tree()) == ["/two"]
    del layout.files[f"blobs/sha256/{ours['digest'][7:]}"]
    assert (
        f"only for: 'linux/s390x'. Pull the image with --platform linux/{ARCHITECTURE}" in store.attempt(layout)["msg"]
    )


def test_an_archive_that_was_packed_from_outside_gets_a_warning(store):
    assert "lies in its folder 'rootfs'" in str(store.deploy(tar(file("rootfs/etc/passwd")))["warnings"])
    assert "warnings" not in store.deploy(tar(file("usr/etc/passwd")))


def test_a_user_without_subordinate_ids_gets_a_copy_that_is_replaced_later(own_node):
    own_node.add_user("bob", subordinate_ids=False)
    store = ImageStore(own_node, "bob")
    source = store.put(Layout.of([BASE, TOP]))
    assert "Owners are flattened" in str(store.deploy(source)["warnings"])
    assert {facts["owner"] for facts in store.tree().values()} == {"0:0"}
    own_node.run(["usermod", "--add-subuids=900000-965535", "--add-subgids=900000-965535", "bob"])
    result = store.deploy(source)
    assert (result["changed"], result["image"]["flattened"]) == (True, False)
    assert store.tree()["/home"]["owner"] == "1000:50"


def test_an_export_is_the_same_image_to_podman_umoci_and_us(node, user, tmp_path):
    store = ImageStore(node, user)
    dest = f"{store.folder}/export.tar"
    early = store.module("image", name="My_Image", dest=dest, check_mode=True)
    assert early["changed"]
    assert "no image 'My_Image' yet" in str(early["warnings"])
    assert store.module("image", name="My_Image", dest=dest)["failed"]
    store.deploy(Layout.of([BASE, TOP], config=CONFIG), "My_Image")
    assert store.module("image", name="My_Image", dest=dest, check_mode=True)["changed"]
    assert not node.path(dest).exists()
    assert [store.module("image", name="My_Image", dest=dest)["changed"] for _ in range(2)] == [True, False]

    expected = store.tree("My_Image")
    assert store.deploy(dest, "again")["image"]["config"] == CONFIG
    assert store.tree("again") == expected
    subprocess.run(["tar", "-xf", node.path(dest), "-C", tmp_path], check=True)
    assert umoci_tree(tmp_path, "localhost/my_image:latest") == expected
    podman = ["podman", f"--root={node.new_folder()}", "--storage-driver=vfs", "--events-backend=none"]
    podman += [f"--runroot=/run/podman-{user}", f"--tmpdir=/run/podman-tmp-{user}", "--cgroup-manager=cgroupfs"]
    node.run([*podman, "load", "-i", dest])
    assert json.loads(node.run([*podman, "image", "inspect", "localhost/my_image"]).stdout)[0]["Config"] == CONFIG

    whole = node.path(dest).read_bytes()
    node.path(dest).write_bytes(whole[: len(whole) // 2])
    assert store.module("image", name="My_Image", dest=dest)["changed"]
    assert digest(node.path(dest).read_bytes()) == digest(whole)
