"""The parsers of sandbox options: each takes what it should, and refuses the rest with an error of our own."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._keeper import accounts
from plugins.module_utils._sandbox.spec import grants, spec, values

NAMES = st.text(st.characters(codec="utf-8", exclude_characters="/\0"), min_size=1, max_size=8).filter(
    lambda name: name not in (".", "..", "proc", "dev")
)
PATHS = st.lists(NAMES, min_size=1, max_size=4).map(lambda names: "/" + "/".join(names))
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.text("/:.,=0123456789kmgrow ")
KEYS = st.sampled_from(["src", "dst", "mode", "read_only", "own", "address", *grants.Grants._fields])
ANYTHING = st.recursive(SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3))


@given(PATHS, PATHS, st.booleans())
def test_a_volume_keeps_its_paths_in_either_form(source, target, read_only):
    expected = values.Volume(target, source, read_only)
    assert values.volume({"src": source, "dst": target, "read_only": read_only}) == expected
    text = f"{source}:{target}:{'ro' if read_only else 'rw'}"
    if text.count(":") == 2:
        assert values.volume(text) == expected
    else:
        with pytest.raises(CordonError):
            values.volume(text)


@given(st.integers(1, 8_000_000), st.sampled_from(range(5)), st.sampled_from(["", "b", "iB", "B"]), st.booleans())
def test_a_size_is_exact_in_any_spelling(number, power, ending, upper):
    unit = " kmgt"[power].strip()
    text = f"{number} {unit}{ending if unit else ending[-1:]}"
    assert values.size("size", text.upper() if upper else text) == number * 1024**power


@given(ANYTHING)
def test_no_input_crashes_a_parser(value):
    parsers = [values.volume, values.tmpfs, values.port, values.command, grants.parse]
    parsers += [lambda each: values.size("size", each), lambda each: values.id_rows("map", [each])]
    for parse in parsers:
        with contextlib.suppress(CordonError):
            assert parse(value) is not None


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"volumes": ["relative:/v"]}, "absolute path on the node"),
        ({"volumes": ["/a:/v/../etc"]}, "without '..'"),
        ({"volumes": ["/a:/proc/sys"]}, "nothing may be mounted"),
        ({"volumes": ["/a:/v:readonly"]}, "not a volume"),
        ({"volumes": [{"src": "/a", "dst": "/v", "read-only": True}]}, "not a volume"),
        ({"volumes": [{"src": "/a", "dst": "/v", "mode": "ro", "read_only": False}]}, "not a volume"),
        ({"volumes": ["/a:/v", "/b:/v/"]}, "share the target /v"),
        ({"tmpfs": ["/t:size=1m,uid=0"]}, "option 'uid=0'"),
        ({"shm_size": "1,5g"}, "not a size"),
        ({"shm_size": "-1"}, "not a size"),
        ({"ports": ["80:80"]}, "network: private"),
        ({"ports": [133342], "network": "private"}, "in quotes"),
        ({"ports": ["70000:80"], "network": "private"}, "not a port"),
        ({"env": {"A=B": "c"}}, "not a variable's name"),
        ({"env": {"A": "b\0"}}, "NUL"),
        ({"env": {"A": None}}, "must be text"),
        ({"capabilities": ["NET_ADMN"]}, "Did you mean 'NET_ADMIN'"),
        ({"hostname": "a\nb"}, "not a hostname"),
        ({"user": "a:b:c"}, "not a user"),
        ({"limits": {"memory": "512"}}, "at least"),
        ({"uid_map": ["0:0:65536"]}, "never root outside"),
        ({"uid_map": ["0:100000:10", "5:200000:10"]}, "overlaps"),
        ({"grants": ["x12"]}, "Did you mean 'x11'"),
    ],
)
def test_a_bad_option_is_named(options, complaint):
    with pytest.raises(CordonError, match=complaint):
        spec.build("box", {"image": "host", **options})


def test_options_replace_a_profiles_values_but_add_to_its_collections():
    options = {"tmpfs": ["/cache"], "limits": {"pids": 9, "nofile": None}, "user": "7", "runtime": "runc"}
    built = spec.build("box", {"image": "host", "profile": "strict", **options})
    assert [each.dst for each in built.tmpfs] == ["/cache", "/tmp"]
    assert (dict(built.limits), built.user, built.runtime) == ({"nofile": 4096, "pids": 9}, "7", "runc")
    extended = spec.build("box", {"image": "host", "capabilities": ["profile", "NET_RAW"]})
    assert {"CAP_CHOWN", "CAP_NET_RAW"} < set(extended.capabilities)


@given(st.text("root10:x,\n ²"), st.text("root10:x,\n ²"))
def test_a_sandboxs_passwd_cannot_change_a_numeric_user(passwd, group):
    account = accounts.resolve("1000:1000", "1000:x:0:0::/:\n" + passwd, "1000:x:0:\n" + group)
    assert (account.uid, account.gid, account.groups) == (1000, 1000, [])
