import io
import re
import runpy
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._cli import console, run
from plugins.module_utils._jbox import arguments
from plugins.module_utils._jbox.failures import Failure, Status
from plugins.module_utils._sandbox.spec.options import SANDBOX_OPTIONS
from tests.support.artifacts import CHECKOUT

TO_PDF = runpy.run_path(str(CHECKOUT / "playbooks/files/sanitize/to_pdf.py"))
BASE = ["--image-basedir", "/i", "--sandbox-dir", "/s"]
PIXELS = b"2\n" + b"P6\n2 1\n255\nrgbrgb" * 2
names = st.text(":,\\ \nab-", min_size=1)


@given(names, names)
def test_an_escaped_volume_reads_back(source, target):
    text = ":".join("/" + each.replace("\\", "\\\\").replace(":", "\\:") for each in (source, target))
    assert arguments.volume(text, True) == (f"/{target}", f"/{source}", True)


@given(st.lists(st.sampled_from([*BASE, "--ro-volume", "--env-var", "--shm-size", "--"]) | st.text(), max_size=9))
def test_any_command_line_is_parsed_or_refused_with_a_status(words):
    try:
        assert arguments.parse([*BASE, *words]).command
    except Failure:
        pass


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (Status.UNKNOWN_FLAG, [*BASE, "-d", "java"]),
        (Status.UNKNOWN_FLAG, [*BASE, "--debug=yes", "java"]),
        (Status.MISSING_VALUE, [*BASE, "--shm-size"]),
        (Status.MISSING_VALUE, ["--env-var", *BASE, "java"]),
        (Status.REPEATED_FLAG, [*BASE, *BASE, "java"]),
        (Status.NO_IMAGE_FLAG, [*BASE[2:], "java"]),
        (Status.NO_SANDBOX_FLAG, [*BASE[:2], "java", *BASE[2:]]),
        (Status.NO_COMMAND, BASE),
        (Status.BAD_COMMAND, [*BASE, "java", "\udcff"]),
        *((Status.BAD_ENV_VAR, [*BASE, "--env-var", each, "java"]) for each in ("A", "=b")),
        *((Status.BAD_SHM_SIZE, [*BASE, "--shm-size", each, "java"]) for each in ("", "1.5g", "-1", "1t", "1m,suid")),
        *((Status.BAD_VOLUME, [*BASE, "--ro-volume", each, "java"]) for each in ("/a", "/a:/b:ro", ":/b", r"/a\:/b")),
        *((Status.BAD_ESCAPE, [*BASE, "--rw-volume", each, "java"]) for each in (r"/a\b:/c", "/a:/b\\")),
        *((Status.BAD_VOLUME_TARGET, [*BASE, "--rw-volume", each, "java"]) for each in ("/a:b", "/a:/", "/a:/b/..")),
        (Status.REPEATED_VOLUME_TARGET, [*BASE, "--rw-volume", "/a:/b", "--ro-volume", "/c:/b/", "java"]),
    ],
)
def test_each_mistake_has_its_status(status, words):
    with pytest.raises(Failure) as failure:
        arguments.parse(words)
    assert failure.value.status == status


def test_the_help_explains_every_status():
    code = "from plugins.module_utils._jbox.main import main; main(['--help'])"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=CHECKOUT, text=True)
    listed = [int(each) for each in re.findall(r"^  (2\d\d)  \S+ \S+", printed, re.MULTILINE)]
    assert listed == list(Status) == list(range(200, 242))


def test_every_sandbox_option_has_a_flag():
    assert set(SANDBOX_OPTIONS) - set(run._FLAGS) == {"command", "user", "workdir", "env", "limits"}


@given(st.text())
def test_nothing_unprintable_is_shown(text):
    assert console.plain(text).isprintable()


def convert(stream):
    output = io.BytesIO()
    TO_PDF["convert"](io.BytesIO(stream), output, dpi=72, max_pages=2, max_side=10)
    return output.getvalue()


@pytest.mark.parametrize(
    ("stream", "says"),
    [
        (b"0\n", "not within"),
        (b"3\n", "not within"),
        (b"1" * 99, "malformed"),
        (b"1\nP6\n11 1\n255\n", "not within"),
        (b"1\nP6\n1 0\n255\n", "not within"),
        (b"1\nP6\n1 1 /JS\n255\nrgb", "malformed"),
        (b"1\nP6\n1 1\n65535\nrgb", "malformed"),
        (PIXELS + b"x", "goes on"),
    ],
)
def test_a_hostile_pixel_stream_is_refused(stream, says):
    with pytest.raises(TO_PDF["BadPixels"], match=says):
        convert(stream)


def test_a_pixel_stream_is_refused_wherever_it_is_cut():
    assert convert(PIXELS).count(b"/Type /Page ") == 2
    for length in range(len(PIXELS)):
        with pytest.raises(TO_PDF["BadPixels"]):
            convert(PIXELS[:length])
