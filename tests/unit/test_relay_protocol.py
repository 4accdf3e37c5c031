"""The relay's frames and fields, and the recognition of Ansible's commands."""

import base64
import io
import os
import shlex
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._keeper.fields import Fields, encode
from plugins.module_utils._relay import frames
from plugins.module_utils._relay.pieces import Pieces
from plugins.plugin_utils._connection import packing
from plugins.plugin_utils._connection.commands import Command

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"))
FRAMES = st.tuples(st.sampled_from([frames.STDIN, frames.STDOUT, frames.EOF, frames.EXIT]), st.binary(max_size=300))


@pytest.fixture(scope="module")
def null():
    with open(os.devnull, "wb") as stream:
        yield stream.fileno()


@given(st.lists(FRAMES), st.integers(1, 50))
def test_frames_arrive_whole_however_the_stream_is_cut(null, sent, cut):
    sender, receiver, received = frames.Channel(null, null), frames.Channel(null, null), []
    for frame in sent:
        sender.queue(*frame)
    for at in range(0, len(sender.outgoing), cut):
        receiver.incoming += sender.outgoing[at : at + cut]
        received += iter(receiver.take, None)
    assert received == sent


@given(st.sampled_from([b"1", b"X", b"?"]), st.binary(min_size=4))
def test_garbage_is_refused_or_bounded(null, kind, rest):
    channel = frames.Channel(null, null)
    channel.incoming += kind + rest
    if kind == b"?" or int.from_bytes(rest[:4]) > frames.MAX_PAYLOAD:
        with pytest.raises(frames.BrokenChannelError):
            channel.take()
    else:
        assert channel.take() in (None, (kind, rest[4 : 4 + int.from_bytes(rest[:4])]))


@given(TEXT, st.lists(TEXT))
def test_fields_keep_their_text(one, many):
    fields = Fields(encode(one=one, many=many, absent=None, off=False))
    assert (fields["one"], fields.all("many"), fields["absent"], fields["off"]) == (one, many, "", "")


@given(TEXT)
def test_a_wrapped_command_is_unwrapped_exactly(script):
    assert Command.parse(f"/bin/bash -c {shlex.quote(script)}") == ("/bin/bash", script)


@given(TEXT, st.sampled_from(["", " && sleep 0"]))
def test_a_tasks_variables_are_read_as_the_shell_would(value, ending):
    command = Command.parse("/bin/sh -c " + shlex.quote(f"A={shlex.quote(value)} /usr/bin/python3{ending}"))
    assert command.piped_python() == ("/usr/bin/python3", [f"A={value}"])


@pytest.mark.parametrize(
    "script",
    [
        "A=$HOME /usr/bin/python3 && sleep 0",
        "A=~ /usr/bin/python3 && sleep 0",
        "LD_PRELOAD=/x /usr/bin/python3 && sleep 0",
        "PATH=/x python3 && sleep 0",
        "/usr/bin/python3 -O && sleep 0",
        "cd /tmp && /usr/bin/python3 && sleep 0",
        "sudo /usr/bin/python3 && sleep 0",
    ],
)
def test_anything_unusual_goes_the_cold_way(script):
    assert Command.parse(f"/bin/sh -c {shlex.quote(script)}").piped_python() is None


@given(TEXT, st.sampled_from(["", "[sudo via ansible, key=x] password:"]))
def test_sudos_plain_form_is_taken_apart_exactly(script, prompt):
    sudo = f"""sudo -H -S {prompt and f'-p "{prompt}"'} -u root /bin/sh"""
    command = Command("/bin/sh", f"{sudo} -c {shlex.quote(f'echo MARK ; {script}')}")
    assert command.under_sudo("MARK", prompt) == (sudo, ("/bin/sh", script))
    for unusual in (f"cd /tmp && {command.script}", f"A=b {command.script}", f"{command.script} | cat"):
        assert command._replace(script=unusual).under_sudo("MARK", prompt) is None


def payload(files, arguments, year=2020):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as packed:
        for number, content in enumerate(files):
            packed.writestr(zipfile.ZipInfo(f"{number}.py", (year, 1, 1, 0, 0, 0)), content)
    text = base64.b64encode(archive.getvalue())
    return b"_ANSIBALLZ_WRAPPER = True\nparams=%a,\nzip_data='%s',\n" % (arguments, text)


@given(st.lists(st.tuples(st.lists(st.binary(max_size=200), min_size=1), st.binary()), max_size=5))
def test_payloads_are_rebuilt_exactly(modules):
    kept, relay = {}, Pieces()
    for data in [payload(*each) for each in modules] * 2:
        assert relay.unpack(packing.pack(data, kept)) == data


def test_a_file_travels_once_and_a_lost_one_is_never_made_up():
    shared, kept, relay = os.urandom(50_000), {}, Pieces()
    first = packing.pack(payload([shared], b"secret"), kept)
    second = packing.pack(payload([shared, b"another module" * 10], b"", year=2021), kept)
    assert len(second) < 1000 < len(shared) < len(first)
    with pytest.raises(CordonError, match="was not run"):
        relay.unpack(second)
    relay.unpack(first)
    assert not any(b"secret" in each for each in relay._kept.values())
