"""The facets' readings and rows, and the parts that the facet for files is made of."""

import random
import shutil
import subprocess
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._rehearsal import line_diff, watcher
from plugins.module_utils._rehearsal.facets import OF_STATE, firewall, services
from plugins.module_utils._rehearsal.facets.facet import row
from plugins.module_utils._rehearsal.facets.files import folding, noise
from plugins.module_utils._rehearsal.facets.versions import is_older
from plugins.module_utils._rehearsal.trees import Tree

FACETS = {each.key: each for each in OF_STATE}


def changes(key, before, after):
    node = SimpleNamespace(process="/nowhere")
    rows = [each for _, each in FACETS[key].compare(before, after, node) if "counted_under" not in each]
    return [(each["change"], each["name"], bool(each["danger"])) for each in rows]


@pytest.mark.parametrize(
    ("key", "before", "after", "expected"),
    [
        ("packages", {"a": "1.9"}, {"a": "1.10"}, [("upgraded", "a", False)]),
        ("packages", {"a": "1:1.0"}, {"a": "2.0"}, [("downgraded", "a", True)]),
        ("packages", {"a": "1"}, {"leftovers a": ""}, [("removed", "a", True)]),
        ("packages", {"leftovers a": ""}, {}, [("purged", "a", False)]),
        ("packages", {}, {"a": "1", "automatic a": "", "answer a/b": "x"}, [("installed", "a", False)]),
        ("packages", {"a": "1", "automatic a": ""}, {"a": "1"}, [("marked manual", "a", False)]),
        ("packages", {"answer a/b": "x"}, {"answer a/b": "y"}, [("answered", "a/b", False)]),
        ("packages", {"a": "1"}, {"a": "1", "unfinished a": "half-configured"}, [("left broken", "a", True)]),
        ("services", {"a.service": "active node "}, {}, [("stopped", "a.service", True)]),
        ("services", {"a.service": "active node "}, {"a.service": "failed node "}, [("stopped", "a.service", True)]),
        ("services", {"a.service": "active node "}, {"a.service": "failed 7 "}, [("failed", "a.service", True)]),
        ("services", {"a.service": "active node "}, {"a.service": "active 7 "}, [("restarted", "a.service", False)]),
        ("services", {"a": "active node "}, {"a": "active node reloaded"}, [("reloaded", "a", False)]),
        ("services", {}, {"a.timer": "active 7 "}, [("started", "a.timer", False)]),
        ("accounts", {"group sudo": "27:"}, {"group sudo": "27:bob"}, [("changed", "sudo", True)]),
        ("accounts", {}, {"user toor": "0:0::/:/bin/sh:x:"}, [("added", "toor", True)]),
        ("accounts", {"user a": "9:9::/:/bin/sh:x:"}, {"user a": "9:9::/:/bin/sh:y:"}, [("changed", "a", False)]),
        ("sysctls", {}, {"net/ipv4/conf/new0/forwarding": "7"}, []),
        ("sysctls", {}, {"vm/swappiness": "199"}, [("changed", "vm.swappiness", False)]),
        ("firewall_rules", {"c": "one\ntwo\n"}, {"c": "two\none\n"}, [("changed", "c", True)]),
        ("network_settings", {"route default": ""}, {}, [("removed", "route default", True)]),
        ("ports", {"tcp *:1": ""}, {"udp *:2": ""}, [("opened", "udp *:2", False), ("closed", "tcp *:1", True)]),
        ("mounts", {"/a": "ext4 rw"}, {"/a": "ext4 ro"}, [("changed", "/a", False)]),
        ("system_settings", {"reboots": "0"}, {"reboots": "1"}, [("rebooted", "the node", True)]),
        ("system_settings", {}, {"module made_up": "loaded"}, [("loaded", "kernel module made_up", False)]),
        ("system_settings", {}, {"module made_up": "unloaded"}, []),
    ],
)
def test_two_readings_become_rows(key, before, after, expected):
    assert changes(key, before, after) == expected
    assert changes(key, after, after) == []


@pytest.mark.parametrize("answer", ["", "nonsense\n"])
def test_a_query_that_lists_no_package_is_an_error(tmp_path, answer):
    with pytest.raises(CordonError, match="dpkg-query"):
        FACETS["packages"].read(SimpleNamespace(run=lambda *_: answer, files=Tree(str(tmp_path))))


def test_accounts_hold_no_password(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/passwd").write_text("bob:x:9:9::/home/bob:/bin/sh\nbroken\n")
    (tmp_path / "etc/shadow").write_text("bob:$6$hash:19000:0:99999:7:::\n")
    (value,) = FACETS["accounts"].read(SimpleNamespace(files=Tree(str(tmp_path)))).values()
    assert (value.startswith("9:9::/home/bob:/bin/sh:"), "hash" in value) == (True, False)


def test_versions_are_in_the_order_of_dpkg():
    chance = random.Random(0)

    def version():
        middle = "".join(chance.choices(["0", "1", "10", "9", "a", "~", ".", "+", "rc"], k=chance.randrange(4)))
        return f"{chance.choice(['', '', '1:'])}1{middle}{chance.choice(['', '-1', '-1+b1', '-0'])}"

    for one, other in ((version(), version()) for _ in range(200)):
        by_dpkg = subprocess.run([shutil.which("dpkg"), "--compare-versions", one, "lt", other]).returncode == 0
        assert is_older(one, other) == by_dpkg, (one, other)


def test_a_firewall_reading_leaves_out_what_changes_by_itself():
    saved = "*filter\n:INPUT DROP [12:345]\n:OUTPUT ACCEPT [6:7]\n-A INPUT -i lo -j ACCEPT\nCOMMIT\n"
    assert firewall.chains("iptables filter", saved) == {
        "iptables filter INPUT": ":INPUT DROP\n-A INPUT -i lo -j ACCEPT\n"
    }
    sets = "\tset bans {\n\t\tflags timeout\n\t\telements = { 192.0.2.1 expires 5s }\n\t}\n"
    sets += "\tset friends {\n\t\telements = { 192.0.2.2 }\n\t}\n"
    assert firewall.chains("nft inet f", sets) == {
        "nft inet f set bans": "flags timeout\n",
        "nft inet f set friends": "elements = { 192.0.2.2 }\n",
    }


def test_links_that_enable_a_service_are_counted_under_it():
    paths = [
        "/etc/systemd/system/multi-user.target.wants/a.service",
        "/etc/rc2.d/S01a",
        "/etc/rc0.d/K01a",
        "/etc/rc2.d/S01b",
    ]
    links = [row("added", each, path=each, before=None, after={"kind": "link"}) for each in paths]
    assert [(each["change"], each["name"]) for each in services.switched_by(links)] == [
        ("enabled", "a.service"),
        ("enabled", "b"),
    ]
    assert [each["counted_under"] for each in links] == ["a.service"] * 3 + ["b"]


def added(paths, task="one"):
    return [{**row("added", each, path=each), "tasks": [task]} for each in paths]


def test_bulk_is_folded_and_the_cap_hides_nothing_else():
    spread = [f"/srv/{folder}/file" for folder in range(6000)]
    rows = added(["/etc/app", *(f"/etc/app/{n}" for n in range(6000)), "/etc/other", *spread]) + added(
        ["/etc/app/x"], "two"
    )
    folding.fold(rows)
    kept, dropped = folding.capped(rows)
    assert dropped == 0
    assert [(each["path"], each.get("count")) for each in kept] == [
        ("/etc/app", 6001),
        ("/etc/app/x", None),
        ("/etc/other", None),
        ("/srv", 6000),
    ]


def test_what_the_cap_drops_is_counted_and_never_dangerous():
    rows = [each for n in range(5100) for each in added([f"/etc/{n}"], str(n))]
    rows[-1]["danger"] = "why"
    kept, dropped = folding.capped(rows)
    assert (dropped, rows[-1] in kept) == (100, True)


@pytest.mark.parametrize(
    "path",
    ["/var/lib/private/shop/a", "/var/log/shop/a", "/tmp/ansible-notes", "/var/lib/systemd/linger/bob", "/run/flag"],
)
def test_a_place_alone_makes_nothing_a_trace(path):
    assert not noise.is_trace(path)
    assert not noise.is_package_record(path)


def test_a_writer_that_has_gone_is_a_script_only_between_two_writes_of_one_installer():
    queue = watcher._Queue()
    events = [(1, "a", "gone"), (2, "b", "installer"), (3, "c", "script p"), (4, "d", "gone"), (2, "e", "installer")]
    events += [(5, "f", "gone"), (6, "g", "installer"), (7, "h", "gone")]
    writers = dict([*(each for event in events for each in queue.named(*event)), *queue.rest()])
    assert [writers[each] for each in "adfh"] == ["gone", "script p", "gone", "gone"]


def patched(old, diff):
    """What a diff makes of the old lines."""
    new, at = [], 0
    for line in diff.splitlines(keepends=True)[2:]:
        if line.startswith("@@"):
            start, _, length = line.split()[1][1:].partition(",")
            until = int(start) if length == "0" else int(start) - 1
            new, at = new + old[at:until], until
        elif line[0] == "+":
            new.append(line[1:])
        else:
            assert old[at] == line[1:]
            new, at = new + [line[1:]] if line[0] == " " else new, at + 1  # noqa: RUF005
    return new + old[at:]


LINES = st.lists(st.integers(0, 12).map("{}\n".format), max_size=30)


@given(LINES, LINES)
def test_a_diff_turns_the_old_text_into_the_new(old, new):
    assert patched(old, line_diff.unified(old, new, "old", "new")) == new


def test_a_long_diff_has_only_the_lines_that_changed():
    old = [f"{n}\n" for n in range(12_000)]
    new = [f"{n}\n" if n % 2 else "other\n" for n in range(12_000)]
    diff = line_diff.unified(old, new, "old", "new")
    assert (patched(old, diff), diff.count("\n-")) == (new, 6000)
