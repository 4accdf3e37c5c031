"""Bad archives, faults and parallel runs leave the store whole; names and layers come and go as they should."""

import colorsys
import importlib
import json
import os
import random
import subprocess
import sys
import tarfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._images import confinement
from plugins.module_utils._kernel import forked
from tests.support.describe_tree import describe
from tests.support.image_archives import (
    COMPRESSORS,
    Layout,
    archive_of,
    digest,
    file,
    folder,
    hard_link,
    member,
    symlink,
    tar,
)
from tests.support.image_store import ImageStore, contents
from tests.support.node import RUN_MODULE

ONE, TWO, THREE = (tar(file(name, name.encode())) for name in ("one", "two", "three"))
NOISE = tar(file("noise", random.Random(0).randbytes(200_000)))


def with_blob(layout, original, replacement):
    name = f"blobs/sha256/{digest(original)[7:]}"
    assert layout.files.pop(name)
    return archive_of({**layout.files, **({name: replacement} if replacement else {})})


BAD_SOURCES = {
    "empty": (b"", {}, "not a tar archive"),
    "all zeros": (bytes(20_000), {}, "holds nothing"),
    "web page": (b"<html>" * 200, {}, "not a tar archive"),
    "truncated tar": (NOISE[:100_000], {}, "truncated"),
    "truncated gzip": (COMPRESSORS["gzip"](NOISE)[:-4], {}, "gzip data is truncated"),
    "wrong checksum": (TWO, {"checksum": digest(ONE)}, f"is {digest(TWO)}, not {digest(ONE)}"),
    "altered layer": (with_blob(Layout.of([TWO, THREE]), THREE, ONE), {}, "Layer 2: The checksum"),
    "altered compressed layer": (
        with_blob(Layout.of([TWO], compression="gzip"), COMPRESSORS["gzip"](TWO), COMPRESSORS["xz"](TWO)),
        {},
        "The checksum of the layer",
    ),
    "wrong diff ID": (Layout.of([TWO], claimed=[THREE], compression="gzip"), {}, "checksum of the unpacked layer"),
    "missing layer": (with_blob(Layout.of([TWO]), TWO, None), {}, "It lacks 'blobs/sha256/"),
    "no manifest": (tar(file("a" * 64 + "/layer.tar", TWO)), {}, "layers but no manifest"),
    **{
        f"manifest of {text}": (archive_of({"manifest.json": text.encode()}), {}, "manifest.json describes no image")
        for text in ("null", "{}", "[null]", '[{"Config": "c"}]', '{"schemaVersion": 1, "fsLayers": []}')
    },
    "blobs beside another manifest": (
        archive_of({"manifest.json": b'{"name": "app"}', "a" * 64: TWO, "README": b""}),
        {},
        "broken saved image",
    ),
    "index alone": (archive_of({"index.json": b'{"manifests": []}', ".DS_Store": b""}), {}, "it has no manifest"),
    "tags alone": (archive_of({"repositories": b"{}"}), {}, "it has no manifest"),
    "layers left out": (Layout.of([], claimed=[TWO]), {}, "lists 0 layers, and the configuration 1"),
    "broken index": (archive_of({"oci-layout": b"{}", "index.json": b"{"}), {}, "not valid JSON"),
    "path as digest": (Layout().list({"digest": "sha256:../../x"}), {}, "not a SHA-256"),
    "bad config": (Layout.of([TWO], config={"Env": "A=b"}), {}, "Env is not valid"),
    "too large": (COMPRESSORS["xz"](tar(file("zeros", bytes(3 << 20)))), {"max_size": "1M"}, "raise max_size"),
    "too large together": (Layout.of([NOISE, NOISE]), {"max_size": "300K"}, "raise max_size"),
    "too many entries": (tar(*(file(f"f{n}") for n in range(30))), {"max_entries": 20}, "raise max_entries"),
    "too many folders without entries": (tar(file("d/" * 30 + "f")), {"max_entries": 20}, "raise max_entries"),
    "too many layers": (Layout.of([TWO] * 129), {}, "limit is 128"),
    "symlink loop": (tar(symlink("a", "a"), file("a/b")), {}, "Too many levels"),
    "root as a symlink": (tar(symlink(".", "/etc")), {}, "has to be a folder"),
    "link to a node's file": (tar(hard_link("x", "../../../../../../../etc/passwd")), {}, "not in the image"),
    "no such file": ("/srv/nothing.tar", {}, "No such file"),
    "a device": ("/dev/zero", {}, "neither a file nor a directory"),
}


@pytest.fixture
def store(node):
    return ImageStore(node)


@pytest.fixture(scope="module")
def filled_store(node):
    store = ImageStore(node, "alice")
    store.deploy(ONE)
    return store


@pytest.mark.parametrize("case", BAD_SOURCES)
def test_a_bad_source_is_named_and_changes_nothing(filled_store, case):
    source, options, message = BAD_SOURCES[case]
    before = filled_store.snapshot()
    result = filled_store.attempt(source, **options)
    assert result["failed"]
    assert message in result["msg"]
    assert filled_store.snapshot() == before


def test_a_broken_saved_image_is_no_root_filesystem_as_a_folder_either(filled_store):
    source = filled_store.node.new_folder("alice")
    filled_store.node.write(f"{source}/manifest.json", "null")
    assert "broken saved image" in filled_store.attempt(source)["msg"]
    filled_store.node.sh('mkdir "$1/etc"', source)
    assert filled_store.deploy(source, check_mode=True)["changed"]


def test_an_owner_beyond_the_users_range_is_named(filled_store):
    assert "belongs to 70000:0, which is beyond" in filled_store.attempt(tar(file("x", uid=70000)))["msg"]


def test_entries_that_point_outside_stay_inside(node, user):
    store, outside = ImageStore(node, user), node.new_folder(user)
    node.sh('echo precious >"$1/victim"', outside, user=user)
    before, up = describe(node.path(outside)), "../" * 12
    links = [symlink("absolute", outside), symlink("relative", up + outside), symlink("last", f"{outside}/victim")]
    writes = [file(f"{way}/{n}", b"x") for n, way in enumerate([outside, up + outside, "absolute", "relative"])]
    deletions = [file("absolute/.wh.victim"), file("relative/.wh..wh..opq"), file("last", b"replaced")]
    store.deploy(Layout.of([tar(*links, *writes), tar(*writes, *deletions)]))
    assert describe(node.path(outside)) == before
    assert contents(store.tree()) == {"/last": "replaced", **{f"{outside}/{n}": "x" for n in range(4)}}


def test_devices_and_overlay_attributes_never_reach_the_disk(store):
    marks = {f"{space}.overlay.{name}": b"y" for space in ("user", "trusted") for name in ("opaque", "redirect")}
    devices = [member("disk", tarfile.BLKTYPE, devmajor=7), member("zero", tarfile.CHRTYPE), hard_link("same", "disk")]
    (layer,) = store.deploy(tar(folder("etc", xattrs=marks), *devices))["image"]["layers"]
    on_disk = describe(store.node.path(f"{store.state_dir}/layers/{layer}/root"))
    assert on_disk == {"/etc": {"mode": "drwxr-xr-x", "owner": "0:0", "xattrs": {}}}


def test_unpacking_loads_no_code_from_the_image(tmp_path):
    planted = tmp_path / "root" / Path(colorsys.__file__).relative_to("/")
    planted.parent.mkdir(parents=True)
    planted.write_text("raise RuntimeError('from the image')")

    def import_inside(confine):
        del sys.modules["colorsys"]
        confine(str(tmp_path / "root"))
        importlib.import_module("colorsys")

    with pytest.raises(CordonError, match="from the image"):
        forked.call(lambda: import_inside(os.chroot))
    with pytest.raises(CordonError, match="No module named"):
        forked.call(lambda: import_inside(lambda root: confinement.enter(root, "", [])))


def test_the_most_layers_can_be_stacked(store):
    store.deploy(Layout.of([tar(file(f"f{number}")) for number in range(128)]))
    assert len(store.tree()) == 128


def test_check_mode_predicts_and_writes_nothing(store):
    source = store.put(COMPRESSORS["gzip"](Layout.of([ONE]).archive()))
    predicted = store.deploy(source, check_mode=True)
    assert not store.node.path(store.state_dir).exists()
    assert (predicted["changed"], predicted["diff"]) == (True, store.deploy(source)["diff"])
    assert not store.deploy(source, check_mode=True)["changed"]
    before = store.snapshot()
    assert store.deploy(TWO, check_mode=True)["changed"]
    assert store.module("image", name="demo", state="absent", check_mode=True)["changed"]
    assert store.snapshot() == before


def test_layers_are_shared_and_go_with_their_last_image(node, user):
    store = ImageStore(node, user)
    first, second = (store.deploy(Layout.of([ONE, top]), name)["image"] for name, top in [("a", TWO), ("b", THREE)])
    assert len(store.listing("layers")) == 3
    assert store.module("image_info")["images"][:2] == [first, second]
    assert first["size"] == len("one") + len("two")
    assert [store.module("image", name="a", state="absent")["changed"] for _ in range(2)] == [True, False]
    assert store.listing("layers") == sorted(second["layers"])
    assert store.deploy(TWO, "b")["image"]["layers"] == store.listing("layers")
    assert store.module("image_info", name="a")["images"] == []
    assert "which has: b, host" in store.module("image", name="a")["msg"]


def test_host_is_built_in_and_names_are_checked(store):
    assert [image["name"] for image in store.module("image_info")["images"]] == ["host"]
    assert "built in" in store.attempt(ONE, "host")["msg"]
    assert "not a valid image name" in store.attempt(ONE, "../x")["msg"]


def test_parallel_imports_and_removals_corrupt_nothing(store):
    sources = [store.put(Layout.of([NOISE, top])) for top in (ONE, TWO)]

    def work(number):
        if number % 4 == 3:
            return store.module("image", name="n2", state="absent")
        return store.attempt(sources[number % 2], f"n{number % 3}")

    with ThreadPoolExecutor(12) as pool:
        assert [result.get("msg") for result in pool.map(work, range(12))] == [None] * 12
    images = [image for image in store.module("image_info")["images"] if image["name"] != "host"]
    assert store.listing("layers") == sorted({layer for image in images for layer in image["layers"]})
    assert [len(store.tree(name)) for name in ("n0", "n1")] == [2, 2]


def test_a_full_disk_is_named_and_leaves_the_store_whole(store):
    small = f"{store.folder}/small"
    store.node.sh('mkdir "$1" && mount -t tmpfs -o size=8m tmpfs "$1"', small)
    store.state_dir = f"{small}/store"
    store.deploy(ONE)
    before = store.snapshot()
    assert "No space left on device" in store.attempt(tar(file("big", b"x" * (9 << 20))))["msg"]
    assert store.snapshot() == before


@pytest.mark.parametrize(
    ("call", "count"), [("chroot", 1), ("syncfs", 1), ("rename", 2), ("rename", 3), ("rename", 4), ("rename", 5)]
)
def test_a_killed_import_leaves_the_earlier_image_and_the_next_converges(store, call, count):
    store.deploy(ONE)
    source = store.put(Layout.of([TWO, THREE]))
    calls = "?rename,?renameat,?renameat2" if call == "rename" else call
    strace = ["strace", "-f", "-o/dev/null", f"--trace={calls}", f"--inject={calls}:signal=KILL:when={count}"]
    args = {"name": "demo", "src": source, "remote_src": True, "state_dir": store.state_dir}
    killed = store.node.run([*strace, sys.executable, "-B", RUN_MODULE, "image"], input=json.dumps(args), check=False)
    assert '"changed": true' not in killed.stdout
    assert list(store.tree()) == ["/one"]
    layers = store.deploy(source)["image"]["layers"]
    assert sorted(store.tree()) == ["/three", "/two"]
    assert store.listing("layers") == sorted(layers)


def test_the_next_export_removes_what_a_killed_one_left(store):
    store.deploy(ONE)
    exports = store.node.new_folder()
    args = {"name": "demo", "dest": f"{exports}/demo.tar", "state_dir": store.state_dir}
    strace = ["strace", "-o/dev/null", "--trace=fsync", "--inject=fsync:signal=KILL"]
    store.node.run([*strace, sys.executable, "-B", RUN_MODULE, "image"], input=json.dumps(args), check=False)
    assert [name[:15] for name in os.listdir(store.node.path(exports))] == [".cordon-export."]
    assert store.module("image", name="demo", dest=args["dest"])["changed"]
    assert os.listdir(store.node.path(exports)) == ["demo.tar"]


def test_memory_does_not_grow_with_the_archive(store):
    source = f"{store.folder}/large.tar.gz"
    store.node.sh('cd "$1"; truncate -s 400M zeros; tar -c zeros | gzip -1 >"$2"', store.folder, source)
    args = {"name": "demo", "src": source, "remote_src": True, "state_dir": store.state_dir}
    command = store.node.command(["/usr/bin/time", "-f%M", sys.executable, RUN_MODULE, "image"])
    done = subprocess.run(command, input=json.dumps(args), capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["image"]["size"] == 400 << 20
    assert int(done.stderr.split()[-1]) < 100 << 10
