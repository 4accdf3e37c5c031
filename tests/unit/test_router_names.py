"""What a router reads in DNS messages, which names it resolves, and how it words what it refused."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._networks import allowlist, dns, resolver
from plugins.module_utils._networks.refused import Refused


def query(*labels, identifier=7, flags=0x100, questions=1):
    name = b"".join(bytes([len(each)]) + each for each in labels)
    return struct.pack("!6H", identifier, flags, questions, 0, 0, 0) + name + b"\0\0\1\0\1"


def reply(asked, *records, answers=None):
    counts = struct.pack("!5H", 0x8180, 1, len(records) if answers is None else answers, 0, 0)
    packed = (name + struct.pack("!HHIH", kind, 1, 0, len(data)) + data for name, kind, data in records)
    return asked[:2] + counts + asked[12:] + b"".join(packed)


ASKED = query(b"WWW", b"test")
RECORDS = [(b"\xc0\x0c", 5, b"\1e\0"), (b"\1e\xc0\x10", 1, bytes([192, 0, 2, 1])), (b"\1e\0", 1, bytes([192, 0, 2, 2]))]


def test_only_the_answers_to_the_question_count():
    asked, whole = dns.question(ASKED), reply(ASKED, *RECORDS)
    assert asked.name == "www.test"
    assert dns.addresses(asked, whole) == ["192.0.2.1", "192.0.2.2"]
    assert dns.addresses(asked, whole[:-1]) == ["192.0.2.1"]
    assert dns.addresses(asked, reply(ASKED, *RECORDS, answers=1)) == []
    assert dns.addresses(asked, reply(ASKED, (b"\0", 16, b"\3abc"), (b"\0", 28, bytes(16)))) == []
    for other in (query(b"other", b"test"), query(b"www", b"test", identifier=8)):
        assert dns.addresses(asked, reply(other, *RECORDS)) == []


def test_a_label_with_a_dot_or_a_star_makes_no_other_name():
    assert dns.question(query(b"a.wild", b"test")).name == "a?wild.test"
    assert dns.question(query(b"*", b"x\ny")).name == "?.x?y"


@pytest.mark.parametrize(
    "message",
    [
        b"",
        ASKED[:-1],
        query(b"a", questions=2),
        query(b"a", flags=0x2800),
        query(*[b"x" * 63] * 5),
        ASKED[:12] + b"\xc0\x0c",
    ],
)
def test_an_odd_question_is_not_read(message):
    with pytest.raises(dns.MalformedError):
        dns.question(message)


@given(st.binary(max_size=80), st.integers(0, 65535))
def test_any_reply_gives_only_addresses_that_it_holds(rest, answers):
    found = dns.addresses(dns.question(ASKED), reply(ASKED, answers=answers) + rest)
    assert all(bytes(map(int, each.split("."))) in rest for each in found)


@pytest.mark.parametrize(
    ("outbound", "expected"),
    [
        (["a.test:80"], {"a.test": [80], "b.a.test": None, "xa.test": None, "test": None, "": None}),
        (["*.a.test"], {"a.test": None, "b.a.test": [0], "c.b.a.test": [0]}),
        (["a.test:80", "*.a.test:443"], {"a.test": [80, 443], "b.a.test": [80, 443]}),
        (["*.test:1", "*.a.test:2", "b.test:3"], {"x.test": [1], "x.a.test": [1, 2], "b.test": [1, 3]}),
        (["public", "a.test:80"], {"a.test": [80], "b.a.test": [], "other": [], "": []}),
        (["192.0.2.1"], {"a.test": None}),
    ],
)
def test_the_ports_that_a_name_opens(outbound, expected):
    table = resolver.ports_by_host([allowlist.parse(each) for each in outbound])
    assert {name: resolver.ports_of(name, table) for name in expected} == expected


@pytest.mark.parametrize(
    ("events", "listed"),
    [
        ("a.test=192.0.2.1 192.0.2.1:5 a.test=192.0.2.2 192.0.2.2:5 192.0.2.3:5", "a.test:5 192.0.2.3:5"),
        ("a.test=192.0.2.1 b.test=192.0.2.1 192.0.2.1:0", "b.test"),
        ("a.test=169.254.0.1 169.254.0.1:80", "169.254.0.1:80"),  # The name would not allow it.
        ("a.test=192.0.0.3 192.0.0.3:53 224.0.0.251:5353", ""),  # Nothing would.
        ("a.test.one a.test.two a.test=192.0.2.1 a.test.one", ""),
        ("a.test.one a.test.two a.test a.test.one", "a.test"),
        ("db.one db.two=192.0.2.1", ""),
        ("db.one db.two", "db.one db.two"),
        ("db.one later db.one db=192.0.2.1", "db.one"),
        ("db=192.0.2.1 later db.one", "db.one"),
        ("db.one=192.0.2.1 db", "db"),
        ("public _ldap._tcp.test 1.2.0.192.in-addr.arpa a?b.test", ""),
    ],
)
def test_refusals_are_told_as_the_program_asked(events, listed):
    refused, now = Refused(["one", "two"]), 0
    for event in events.split():
        if event == "later":
            now += 60
        elif "=" in event:
            refused.name_resolved(*event.split("="), now)
        elif ":" in event:
            refused.packet_refused(event.partition(":")[0], int(event.partition(":")[2]))
        else:
            refused.name_denied(event, now)
    assert refused.listed == listed.split()
    assert [str(allowlist.parse(each)) for each in refused.listed] == refused.listed
