import io
import os
import random
import socket
import subprocess
import tarfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._images import (
    compression,
    entries,
    platforms,
    registry,
    request,
    skopeo,
    tar_writer,
    tree_reader,
)
from plugins.module_utils._images.tar_reader import TarReader
from plugins.module_utils._images.workspace import Workspace
from tests.support.image_archives import COMPRESSORS, file, folder, member, symlink, tar

NAMES = st.binary(min_size=1, max_size=130).filter(
    lambda name: b"/" not in name and b"\0" not in name and not name.startswith(b".")
)
FILES = st.builds(
    entries.Entry,
    path=st.lists(NAMES, min_size=1, max_size=3).map(lambda names: b"/" + b"/".join(names)),
    kind=st.just(entries.FILE),
    mode=st.integers(0, 0o7777),
    uid=st.integers(0, 2**32 - 2),
    gid=st.integers(0, 2**32 - 2),
    mtime_ns=st.integers(-(2**31), 2**35).map(lambda seconds: seconds * 10**9),
    size=st.just(0),
    target=st.just(b""),
    xattrs=st.dictionaries(st.sampled_from(["user.a", "user.b", "security.capability"]), st.binary(max_size=30)),
    content=st.binary(max_size=1500),
    ctime_ns=st.just(0),
).map(lambda entry: entry._replace(size=len(entry.content)))
SAMPLE = tar(folder("etc"), file("etc/" + "n" * 200, b"x" * 700, xattrs={"user.a": b"1"}), symlink("link", "etc"))


def in_chunks(data, size=4096):
    return (data[start : start + size] for start in range(0, len(data), size))


def read(data, chunk_size=4096):
    return [entry._replace(content=b"".join(entry.content)) for entry in TarReader(in_chunks(data, chunk_size))]


@given(st.lists(FILES, max_size=4), st.integers(1, 2000))
def test_what_is_written_is_read_back(files, chunk_size):
    data = b"".join(tar_writer.stream(entry._replace(content=[entry.content]) for entry in files))
    assert read(data, chunk_size) == files


@given(FILES)
def test_gnu_headers_are_read(entry):
    fields = {"mode": entry.mode, "uid": entry.uid, "gid": entry.gid, "mtime": entry.mtime_ns // 10**9}
    data = tar(file(os.fsdecode(entry.path), entry.content, **fields), format=tarfile.GNU_FORMAT)
    assert read(data) == [entry._replace(xattrs={})]


def test_ustar_prefix_is_part_of_the_name():
    name = "d" * 120 + "/" + "f" * 90
    assert read(tar(file(name), format=tarfile.USTAR_FORMAT))[0].path == f"/{name}".encode()


@pytest.mark.parametrize("tar_format", ["gnu", "posix"])
def test_sparse_files_get_their_holes_back(tmp_path, tar_format):
    with open(tmp_path / "sparse", "wb") as stream:
        for number in range(1, 60):
            stream.seek(number * 40_000)
            stream.write(b"island %d" % number)
        stream.truncate(5_000_000)
    (tmp_path / "after").write_bytes(b"next")
    data = subprocess.check_output(["tar", "-cS", f"--format={tar_format}", "-C", tmp_path, "sparse", "after"])
    assert len(data) < 1_000_000
    assert {each.path: each.content for each in read(data)} == {
        b"/sparse": (tmp_path / "sparse").read_bytes(),
        b"/after": b"next",
    }


def test_every_truncation_is_noticed():
    with tarfile.open(fileobj=io.BytesIO(SAMPLE)) as archive:
        end = archive.getmembers()[-1].offset_data + 512
    for length in range(0, end, 64):
        with pytest.raises(CordonError, match=r"truncated|not a tar"):
            read(SAMPLE[:length])


@given(st.integers(0, 4095), st.binary(min_size=1, max_size=12))
def test_damage_raises_only_our_error(offset, noise):
    damaged = SAMPLE[:offset] + noise + SAMPLE[offset + len(noise) :]
    try:
        assert len(read(damaged)) == 3
    except CordonError:
        pass


def test_a_zeroed_header_is_not_the_end():
    with pytest.raises(CordonError, match="corrupt"):
        read(SAMPLE[:512] + bytes(512) + SAMPLE[1024:])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (file("big", xattrs={"user.a": b"x" * 2_000_000}), "extended headers"),
        (file("d/" * 9000), "longer than 16384"),
        (file("etc/.wh.."), "names no file"),
        (file("etc/.wh..."), "names no file"),
        (member("volume", b"M"), "unknown tar type"),
        (file("owner", uid=2**32 - 1), "corrupt"),
    ],
)
def test_unreasonable_entries_are_refused(bad, message):
    with pytest.raises(CordonError, match=message):
        read(tar(folder("."), bad))


@pytest.mark.parametrize("name", sorted(set(COMPRESSORS) - {"plain"}))
class TestCompression:
    DATA = random.Random(1).randbytes(50_000) + bytes(5 << 20)

    def test_joined_streams_come_out_in_bounded_chunks(self, name):
        chunks = list(compression.decompressed(in_chunks(COMPRESSORS[name](self.DATA) + COMPRESSORS[name](b"more"))))
        assert b"".join(chunks) == self.DATA + b"more"
        assert max(map(len, chunks)) <= entries.CHUNK_SIZE

    def test_truncation_and_corruption_are_named(self, name):
        packed = COMPRESSORS[name](self.DATA[:60_000])
        for damaged in (packed[:-3], packed[:9000] + b"noise" + packed[9005:]):
            with pytest.raises(CordonError, match=f"The {name} data is (truncated|corrupt)"):
                list(compression.decompressed(in_chunks(damaged)))


def test_a_file_name_that_looks_compressed_is_not():
    data = tar(file("BZh91"), format=tarfile.USTAR_FORMAT)
    assert b"".join(compression.decompressed(in_chunks(data))) == data


def parse(**given):
    unset = dict.fromkeys(["checksum", "reference", "username", "password", "validate_certs", "ca_path"])
    return request.parse({**unset, **given})


@pytest.mark.parametrize(
    "spelling", ["sha256:{}", "SHA256: {}\r\n", "\ufeff{}", "{}  a.tar\n", "sha256:{} *a b.tar", "SHA256 (a.tar) = {}"]
)
def test_a_checksum_may_be_spelt_as_people_paste_it(spelling):
    assert parse(src="a.tar", checksum=spelling.format("AB" * 32)).checksum == "sha256:" + "ab" * 32


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"src": ""}, "empty"),
        ({"src": "a.tar", "checksum": ""}, "not a checksum"),
        ({"src": "a.tar", "checksum": "md5:" + "a" * 32}, "not a checksum"),
        ({"src": "a.tar", "checksum": f"{'a' * 64}  a.tar\n{'b' * 64}  b.tar"}, "not a checksum"),
        ({"src": "a.tar", "checksum": "a\0" * 64}, "UTF-16"),
        ({"src": "docker://app@sha256:1234abcd"}, "digest in src is not whole"),
        ({"src": f"docker://me:secret@app@sha256:{'a' * 64}"}, "holds credentials"),
        ({"src": "https://localhost/a.tar"}, "needs a checksum"),
        ({"src": "ftp://localhost/a.tar"}, "not a source"),
        ({"src": "docker://me:secret@localhost/app"}, "holds credentials"),
        ({"src": "docker://localhost/app", "reference": "1"}, "do not apply"),
    ],
)
def test_bad_requests_are_refused(given, message):
    with pytest.raises(CordonError, match=message):
        parse(**given)


def test_a_registry_that_says_nothing_is_given_up(tmp_path, monkeypatch):
    monkeypatch.setattr(skopeo, "_POLL_INTERVAL", 0.1)
    monkeypatch.setattr(skopeo, "_MAX_SILENCE", 0.5)
    platform, limits = platforms.of_machine("x86_64"), entries.Limits(1 << 20, 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        wanted = parse(src=f"docker://127.0.0.1:{silent.getsockname()[1]}/app")
        with pytest.raises(CordonError, match="has sent nothing"):
            registry.read_registry(wanted, platform, limits, Workspace(tmp_path), "")


@pytest.mark.parametrize("swapped", ["folder", "file"])
def test_a_symlink_swapped_in_during_a_walk_is_not_followed(tmp_path, monkeypatch, swapped):
    for tree in ("inside", "outside"):
        (tmp_path / tree / "folder").mkdir(parents=True)
        (tmp_path / tree / "file").write_text(tree)
    real_stat = os.stat

    def stat_then_swap(name, **options):
        status = real_stat(name, **options)
        if name == swapped.encode():
            (tmp_path / "inside" / swapped).rename(tmp_path / "aside")
            (tmp_path / "inside" / swapped).symlink_to(tmp_path / "outside" / swapped)
        return status

    monkeypatch.setattr(os, "stat", stat_then_swap)
    with pytest.raises(CordonError, match=f"'/{swapped}' changed while it was read"):
        list(tree_reader.read_tree(tree_reader.open_root(tmp_path / "inside")))
