"""Names in `outbound` and in `refused`, with a dnsmasq that cannot fill nftables' sets, as on RHEL 9."""

import json
import shutil

import pytest

from tests.support import artifacts, outside
from tests.support.node import USER, wait_until
from tests.support.outside import NODE, OUTSIDE, SECOND, THIRD
from tests.support.quick_node import QuickNode

MANY = [f"203.0.113.{last}" for last in range(1, 121)]  # Too many for a datagram. None is ever connected to.
# Prints the page at each HOST:PORT, or null.
FETCH = """
import json, sys, urllib.request

def page(place):
    try:
        return urllib.request.urlopen(f"http://{place}", timeout=20).read().decode().strip()
    except OSError:
        return None

print(json.dumps([page(each) for each in sys.argv[1:]]))
"""


def old_dnsmasq():
    """Debian 11's, which is release 2.85."""

    def build(path):
        tree = path.with_suffix(".tree")
        shutil.rmtree(tree, ignore_errors=True)
        artifacts.mmdebstrap("--variant=extract", "--include=dnsmasq-base", "bullseye", tree)
        shutil.copy(tree / "usr/sbin/dnsmasq", path)
        shutil.rmtree(tree)

    return artifacts.cached("dnsmasq-without-nftset", build)


@pytest.fixture(scope="module", params=["slirp4netns", pytest.param("pasta", marks=pytest.mark.thorough)])
def node(request):
    with QuickNode() as connected:
        connected.sh('rm "$(command -v "$1")"', {"pasta": "slirp4netns", "slirp4netns": "pasta"}[request.param])
        outside.connect(connected)
        outside.widen(connected)
        connected.write("/usr/local/sbin/dnsmasq", old_dnsmasq().read_bytes(), mode=0o755)
        assert "nftset" not in connected.sh("dnsmasq --version")
        yield connected


@pytest.fixture(params=[USER, pytest.param("root", marks=pytest.mark.thorough)])
def user(request):
    return request.param


def fetch(store, name, *places, options=""):
    argv = [store.program, "exec", f"--env=RES_OPTIONS={options}", name, "python3", "-c", FETCH, *places]
    return json.loads(store.node.run(argv, store.user).stdout)


def refused(store, name):
    store.do("sandbox", name=name, state="stopped")
    return store.info(name)["refused"]


def test_a_name_whose_address_rotates_is_refused_once_and_can_be_pasted(store):
    name = store.start("host", network="private", outbound=["rot.test:80"])
    for address in (SECOND, THIRD):
        outside.publish_names(store.node, {"rot.test": address})
        wait_until(lambda address=address: address in store.node.sh("getent hosts rot.test || true"))
        assert fetch(store, name, "rot.test:80", "rot.test:81") == ["outside", None]
    listed = refused(store, name)
    assert listed == ["rot.test:81"]
    store.do("sandbox", name=name, outbound=["rot.test:80", *listed])
    assert fetch(store, name, "rot.test:81") == ["outside"]
    assert refused(store, name) == []


def test_tries_with_a_search_domain_are_not_listed(store):
    outside.publish_names(store.node, {"works.test": SECOND, "below.works.test": SECOND, "a.wild.test": THIRD})
    store.node.sh(f"echo {NODE} pinned.test >>/etc/hosts")
    store.do("network", name="site")
    outbound = ["works.test:80", "*.wild.test:80", "pinned.test:80"]
    name = store.start("host", network="private", networks=[{"name": "site", "aliases": ["me"]}], outbound=outbound)
    store.sh(name, "getent hosts me")
    places = {"works.test": "outside", "a.wild.test": "outside", "pinned.test": "node"}
    denied = ["denied.test", "below.works.test", "wild.test", "db", "pinned.test:81"]
    for options in ("ndots:5", "ndots:1"):
        assert fetch(store, name, *places, *denied, options=options) == [*places.values(), *[None] * len(denied)]
    assert refused(store, name) == denied
    assert "below.works.test" not in store.node.path(outside.QUERIES).read_text()


def test_public_names_what_it_refuses_and_a_published_port_53_is_no_obstacle(store):
    outside.publish_names(store.node, {"far.test": THIRD})
    name = store.start("host", network="private", outbound=["public:80"], ports=["5353:53/udp"])
    assert fetch(store, name, "far.test:80", "far.test:81", f"{SECOND}:81") == ["outside", None, None]
    assert refused(store, name) == ["far.test:81", f"{SECOND}:81"]


@pytest.mark.parametrize("node", ["slirp4netns"], indirect=True)  # Debian 12's pasta passes on no DNS over TCP.
def test_a_long_answer_is_allowed_whole(store):
    hosts = "".join(f"{address} big.test\n" for address in (*MANY, OUTSIDE))
    outside.publish_names(store.node, {f"big.test\n{hosts}": SECOND})
    wait_until(lambda: MANY[0] in store.node.sh("getent ahostsv4 big.test || true"))
    name = store.start("host", network="private", outbound=["big.test:80"])
    assert len(store.sh(name, "getent ahostsv4 big.test | grep STREAM").splitlines()) == len(MANY) + 2
    assert fetch(store, name, OUTSIDE, SECOND, THIRD) == ["outside", "outside", None]


def test_a_forwarder_that_was_killed_allows_nothing_and_is_started_again(store):
    name = store.start("host", network="private", outbound=[outside.NAME])
    (pid,) = store.node.sh("ps -o pid= -C cordon-dns").split()
    assert store.node.sh('readlink "/proc/$1/ns/user" /proc/1/ns/user | uniq | wc -l', pid) == "2\n"
    store.node.run(["kill", pid])
    wait_until(lambda: store.info(name)["stopped_helpers"] == ["DNS forwarder"])
    assert fetch(store, name, outside.NAME, OUTSIDE, options="timeout:1 attempts:1") == [None, None]
    assert "had lost its DNS forwarder" in str(store.do("sandbox", name=name)["warnings"])
    assert fetch(store, name, outside.NAME) == ["outside"]


def test_the_check_passes(store):
    checks = store.do("preflight", require=["outbound"])["checks"]
    assert [each["status"] for each in checks if each["id"] == "outbound"] == ["ok"]
