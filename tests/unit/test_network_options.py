"""The options `networks` and `outbound` have one normal form, and refuse what could be misread."""

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._sandbox.spec import spec


def build(**options):
    return spec.build("box", {"image": "host", "network": "private", **options})


def test_equal_meanings_are_equal():
    written = [" Deb.Example.ORG.:080", "*.example.org", "10.0.0.5/32", "10.1.0.0/16:443", "PUBLIC", "public\r", ""]
    assert build(outbound=written).outbound == (
        "*.example.org",
        "10.0.0.5",
        "10.1.0.0/16:443",
        "deb.example.org:80",
        "public",
    )
    assert (build().outbound, build(outbound=[]).outbound) == (None, ())
    assert build(networks=["a"]) == build(networks=[{"name": "a", "address": None, "aliases": []}])
    assert build(networks=[{"name": "a", "aliases": "Y_1, x"}]).networks[0].aliases == ("x", "y_1")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("https://example.org/debian", "is a URL"),
        ("2001:db8::1", "IPv6"),
        ("[::1]:80", "IPv6"),
        ("bücher.example", "xn--"),
        *((each, "no valid port") for each in ("example.org:0", "example.org:65536", "a.org:80-90", "a.org:53/udp")),
        *((each, "no address or block") for each in ("10.1.2.3/16", "10.1.2", "010.1.2.3", "1.2.3.256", 443)),
        *((each, "loopback") for each in ("127.0.0.1:3142", "0.0.0.0", "224.0.0.0/4")),
        *((each, "not a destination") for each in ("*", "*.", "a.*.org", "*example.org", ".org", "a..org", "#", ":80")),
        *((each, "not a destination") for each in ("a/b.org", "a.org\nserver=x", "a.org accept", "a" * 64 + ".org")),
        ({"example.org": 443}, "must be text"),
    ],
)
def test_a_bad_destination_is_refused(entry, message):
    with pytest.raises(CordonError, match=message):
        build(outbound=[entry])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outbound": [], "network": "none"}, "needs a private network"),
        ({"outbound": ["public"], "network": "host"}, "needs a private network"),
        ({"outbound": ["public"] * 257}, "at most 256"),
        ({"networks": ["a"], "network": "host"}, "contradicts"),
        ({"networks": ["a", {"name": "a"}]}, "twice"),
        ({"networks": ["../a"]}, "not a valid network name"),
        ({"networks": [{"name": "a", "ipv4_address": "10.1.0.2"}]}, "name, address and aliases"),
        ({"networks": [{"name": "a", "address": "10.1.0.2/24"}]}, "not an address"),
        ({"networks": [{"name": "a", "aliases": ["x\n10.1.0.2 y"]}]}, "not a host name"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(CordonError, match=message):
        build(**options)
