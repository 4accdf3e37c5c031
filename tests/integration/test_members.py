"""Sandboxes that have joined a network, on a node whose only outside is a namespace of the test's own."""

import re
from contextlib import closing

import pytest

from tests.support import outside
from tests.support.members import PROXY, get, helpers, keeper_of, pings_received, serving
from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode
from tests.support.stores import Store, traces

ALL_POWERS = {"capabilities": ["ALL"], "seccomp": "system"}
NODES_NETWORK = "ip -o address; ip route show table all; nft list ruleset"


@pytest.fixture(scope="module")
def node():
    with QuickNode() as connected:
        outside.connect(connected)
        yield connected


@pytest.fixture(params=["root", USER])
def user(request):
    return request.param


as_ordinary_user = pytest.mark.parametrize("user", [USER])


def address(store, name):
    return store.info(name)["networks"][0]["address"]


def test_a_proxy_serves_pages_from_two_other_members_by_name(store):
    node = store.node
    store.image("busybox")
    node.sh("ip -6 address flush dev uplink")  # Its link-local address may still be settling.
    before = node.sh(NODES_NETWORK), traces(store)
    store.do("network", name="site", subnet="10.20.0.0/24", gateway="10.20.0.100")
    store.start(name="proxy", networks=["site"], network="private", ports=["8080:80"], command=PROXY)
    store.start(name="web1", networks=[{"name": "site", "address": "10.20.0.1"}], command=serving("one"))
    store.start(name="web2", networks=[{"name": "site", "aliases": ["www.site"]}], command=serving("two"))
    assert wait_until(lambda: outside.fetch(node, "127.0.0.1:8080/cgi-bin/from/web2")) == "two"
    assert outside.fetch(node, "127.0.0.1:8080/cgi-bin/from/web1") == "one"
    assert [get(store, "web1", each) for each in ("WWW.site", "10.20.0.253", "web1")] == ["two", "two", "one"]
    assert node.sh(NODES_NETWORK) == before[0]

    assert get(store, "proxy", "www") == "outside"
    assert get(store, "web1", outside.OUTSIDE) == ""
    assert store.run("web1", f"nslookup {outside.NAME}").returncode
    assert get(store, store.start(network="private"), "10.20.0.1") == outside.fetch(node, "10.20.0.1") == ""
    owners = {node.sh('ps -o user= -p "$1"', pid).strip() for pid in helpers(node, "dnsmasq")}
    assert owners
    assert not owners & {"root", USER}

    for name in ("proxy", "web1", "web2"):  # With no member running, nothing holds the network.
        store.do("sandbox", name=name, state="stopped")
    for name in ("web2", "proxy"):
        store.do("sandbox", name=name)
    assert wait_until(lambda: outside.fetch(node, "127.0.0.1:8080/cgi-bin/from/web2")) == "two"
    assert "unreachable" in store.run("web2", "timeout 5 wget -qO- web1").stderr
    members = store.do("network", name="site")["network"]["members"]
    assert members == {"proxy": "10.20.0.254", "web1": "10.20.0.1", "web2": "10.20.0.253"}
    store.close()
    assert traces(store) == before[1]
    assert helpers(node, "dnsmasq") == []


@as_ordinary_user
def test_names_follow_members_that_come_change_and_go(store):
    for name in ("front", "back"):
        store.do("network", name=name)
    store.start(name="app", networks=["front", "back"], command=serving("app"))
    store.start(name="client", networks=["front"])
    store.start(name="db", networks=["back"], command=serving("db"))
    assert [get(store, "app", "db"), get(store, "db", "app"), get(store, "client", "app")] == ["db", "app", "app"]
    assert [get(store, "client", each) for each in ("db", address(store, "db"))] == ["", ""]

    earlier = address(store, "db")
    store.do("sandbox", name="db", recreate="always", networks=[{"name": "back", "aliases": ["main", "app"]}])
    assert address(store, "db") == earlier
    assert get(store, "app", "main") == "db"
    assert earlier not in store.sh("db", "nslookup app")

    assert "as it was before" in store.refused("sandbox", name="db", networks=["front"], command=["/missing"])
    assert get(store, "app", "main") == "db"
    assert sorted(store.do("network", name="front")["network"]["members"]) == ["app", "client"]

    once = store.do("run", image="busybox", networks=["back"], command=["wget", "-qO-", "db"])
    assert once["stdout"] == "db"
    store.do("sandbox", name="db", state="absent")
    assert "bad address" in store.run("app", "wget -qO- db").stderr
    assert list(store.do("network", name="back")["network"]["members"]) == ["app"]


@pytest.mark.main_case(user="root")
def test_a_member_with_every_capability_cannot_pass_for_another(store):
    store.do("network", name="site")
    store.start(name="victim", networks=["site"], command=serving("victim"))
    store.start(name="witness", networks=["site"], command=serving("witness"))
    store.start(name="other", networks=["site"], command=serving("other"), **ALL_POWERS)
    stolen, own, witness = (address(store, each) for each in ("victim", "other", "witness"))
    mac = store.sh("victim", "cat /sys/class/net/eth0/address")

    def echoes_received():
        return pings_received(store.sh("witness", "cat /proc/net/snmp"))

    store.sh("other", f"ip link set eth0 address {mac}; ip address add {stolen}/32 dev eth0")
    store.run("other", f"arping -U -c 1 -w 1 -I eth0 -s {stolen} {stolen} & ping -c 1 -W 1 -I {stolen} {witness}; wait")
    assert echoes_received() == 0
    store.sh("other", f"ping -c 1 -W 5 -I {own} {witness}")
    assert echoes_received() == 1
    assert get(store, "witness", "victim") == "victim"
    store.do("sandbox", name="victim", state="stopped")
    assert [get(store, "witness", each) for each in ("victim", "other")] == ["", "other"]


@pytest.mark.main_case(user=USER)
def test_gvisor_members_reach_others_and_are_reached(store):
    store.do("network", name="site")
    store.start(name="plain", networks=["site"], command=serving("plain"))
    store.start(name="guarded", networks=["site"], runtime="runsc", command=serving("guarded"))
    assert wait_until(lambda: get(store, "plain", "guarded")) == "guarded"
    assert get(store, "guarded", "plain") == "plain"


@pytest.mark.main_case(user=USER)
def test_the_next_run_mends_killed_helpers_and_restarts_nothing(store):
    node = store.node
    store.do("network", name="site")
    store.start(name="first", networks=["site"])
    store.start(name="web", networks=["site"], command=serving("web"))
    options = {"networks": ["site"], "network": "private", "ports": ["8080:80"], "command": PROXY}
    pid = store.info(store.start(name="proxy", **options))["pid"]
    # The keeper is last, since it takes its helper along.
    node.run(["kill", "-9", *helpers(node, "dnsmasq"), *helpers(node, "slirp4netns"), keeper_of(store, "first")])
    wait_until(lambda: store.info("proxy")["stopped_helpers"] == ["dnsmasq", "slirp4netns"])
    assert store.do("sandbox", name="proxy", check_mode=True)["changed"]
    assert get(store, "proxy", "web") == ""

    mended = store.do("sandbox", name="proxy", image="busybox", **options)
    assert (mended["actions"], mended["sandbox"]["pid"], mended["sandbox"]["stopped_helpers"]) == (["updated"], pid, [])
    assert "had lost its dnsmasq" in str(mended["warnings"])
    assert outside.fetch(node, "127.0.0.1:8080/cgi-bin/from/web") == "web"
    assert not store.do("sandbox", name="proxy")["changed"]
    store.do("sandbox", name="first")
    assert get(store, "first", "web") == "web"


@as_ordinary_user
def test_the_module_and_prune_keep_a_network_that_has_members(store):
    store.image("busybox")
    store.node.sh('rmdir "$1/networks"', store.state_dir)  # As in a store of an earlier release.
    assert not store.do("prune", networks=True)["changed"]
    member = {"name": "box", "image": "busybox", "state": "stopped", "networks": ["a"]}
    assert "cordon.linux.network" in store.refused("sandbox", **member)
    assert "no network 'a'" in str(store.do("sandbox", check_mode=True, **member)["warnings"])

    predicted = store.do("network", name="a", check_mode=True)
    assert predicted["diff"] == {
        "before": {"state": "absent"},
        "after": {"state": "present", "subnet": "10.213.0.0/24", "gateway": "10.213.0.1"},
    }
    assert [store.do("network", name="a")["changed"] for _ in range(2)] == [True, False]
    assert store.do("network", name="b")["network"]["subnet"] == "10.213.1.0/24"
    assert store.do("network", name="a", subnet="10.213.1.0/30")["changed"]
    assert "overlap" in store.refused("sandbox", **{**member, "networks": ["a", "b"]})
    store.do("sandbox", **member)
    for networks, message in [
        (["a"], "no free address"),
        ([{"name": "a", "address": "10.213.1.2"}], "is the address of 'box'"),
        ([{"name": "b", "address": "10.213.1.1"}], "other than its gateway"),
    ]:
        assert message in store.refused("sandbox", **{**member, "name": "second", "networks": networks})
    for change in ({"state": "absent"}, {"subnet": "10.30.0.0/24"}):
        assert "members: box" in store.refused("network", name="a", **change)
    for subnet in ("10.1.2.3/24", "10.0.0.0/16", "127.0.0.0/24", "fd00::/64", "10.1.0.0/31"):
        assert re.search("not a subnet|reserved", store.refused("network", name="c", subnet=subnet))

    assert store.do("prune")["networks"] == []
    assert store.do("prune", networks=True, sandboxes=True, check_mode=True)["networks"] == ["a", "b"]
    assert store.do("prune", networks=True)["networks"] == ["b"]
    store.do("sandbox", name="box", networks=[], state="stopped")
    assert [store.do("network", name="a", state="absent")["changed"] for _ in range(2)] == [True, False]


def test_a_user_without_a_range_has_networks_too(node):
    node.add_user("bob", subordinate_ids=False)
    with closing(Store(node, "bob")) as store:
        store.do("network", name="site")
        options = {"networks": ["site"], "profile": "app", "image": "host"}
        store.start(name="web", command=["python3", "-m", "http.server", "8000"], **options)
        ask = ["curl", "-sI", "--retry", "20", "--retry-connrefused", "--retry-delay", "1", "web:8000"]
        assert "200 OK" in store.do("run", command=ask, **options)["stdout"]
