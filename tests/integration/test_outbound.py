"""The option `outbound`. Every address here belongs to a namespace that the test made, and that has no way out."""

import json

import pytest

from tests.support import outside, system_image
from tests.support.members import get, pings_received, serving
from tests.support.node import USER, wait_until
from tests.support.outside import METADATA, NODE, OUTSIDE, PRIVATE, SECOND, THIRD
from tests.support.quick_node import QuickNode
from tests.support.stores import install_runsc

NAMES = {
    "second.test": SECOND,
    "below.www.outside.test": SECOND,
    "wild.test": SECOND,
    "a.b.wild.test": THIRD,
    "edge.provider.test": THIRD,
    "mirror.corp.test": PRIVATE,
    "node.test": NODE,
    "loopback.wild.test": "127.0.0.1",
    "metadata.wild.test": METADATA,
    "helper.wild.test": "192.0.0.3",
}
# Prints what became of each attempt: its answer, "refused" if it failed at once, or "hung".
PROBE = """
import json, socket, struct, sys

def attempt(kind, host, port="80"):
    types = {"tcp": (socket.SOCK_STREAM,), "ping": (socket.SOCK_RAW, 1)}.get(kind, (socket.SOCK_DGRAM,))
    question = struct.pack("!6H", 1, 256, 1, 0, 0, 0) + b"\\6direct\\4test\\0\\0\\1\\0\\1"
    request = {"tcp": b"GET / HTTP/1.0\\r\\n\\r\\n", "ping": b"\\x08\\0\\xf7\\xff\\0\\0\\0\\0", "dns": question}
    try:
        with socket.socket(socket.AF_INET6 if "/" in host else socket.AF_INET, *types) as client:
            client.settimeout(10)
            client.connect((host.replace("/", ":"), int(port)))
            client.send(request.get(kind, b"echo"))
            answer = client.makefile("rb").read() if kind == "tcp" else client.recv(512)
        return answer.split()[-1].decode() if kind in ("tcp", "udp") else "answered"
    except socket.timeout:
        return "hung"
    except OSError:
        return "refused"

print(json.dumps({each: attempt(*each.split(":")) for each in sys.argv[1:]}))
"""
REPOSITORY = """
mkdir -p /tmp/deb/DEBIAN /srv/outside/repo; cd /srv/outside/repo
printf '%s: %s\\n' Package greeting Version 1 Architecture all Maintainer tests Description x >/tmp/deb/DEBIAN/control
echo hello >/tmp/deb/greeting
dpkg-deb --build /tmp/deb .; dpkg-scanpackages . >Packages
"""
INSTALL = f"""
echo "deb [trusted=yes] http://{outside.NAME}/repo ./" >/etc/apt/sources.list
apt-get -qq update >&2; apt-get -qq install greeting >&2; cat /greeting
"""


@pytest.fixture(scope="module")
def helper(request):
    return getattr(request, "param", "slirp4netns")


@pytest.fixture(scope="module")
def node(helper):
    with QuickNode() as connected:
        connected.sh('rm "$(command -v "$1")"', {"pasta": "slirp4netns", "slirp4netns": "pasta"}[helper])
        outside.connect(connected)
        outside.widen(connected)
        outside.publish_names(connected, NAMES)
        yield connected


@pytest.fixture
def user(request):
    return getattr(request, "param", USER)


def expect(store, expected, **options):
    """Make each attempt in one run, and return the run's result."""
    command = ["python3", "-c", PROBE, *expected]
    result = store.do("run", image="host", network="private", capabilities=["NET_RAW"], command=command, **options)
    assert json.loads(result["stdout"]) == expected
    return result


def asked(node):
    return node.path(outside.QUERIES).read_text()


@pytest.mark.parametrize("user", ["root", USER], indirect=True)
def test_only_what_is_listed_is_reached_and_the_rest_fails_at_once(store):
    allowed = {
        f"tcp:{outside.NAME}": "outside",
        f"udp:{outside.NAME}:5001": "echo",
        "tcp:mirror.corp.test:81": "outside",
        f"ping:{PRIVATE}": "answered",
        "tcp:node.test": "node",
        "tcp:a.b.wild.test": "outside",
    }
    denied = {
        "tcp:second.test": "outside",
        "tcp:below.www.outside.test": "outside",
        "tcp:wild.test": "outside",
        f"tcp:{SECOND}": "outside",
        f"tcp:{outside.NAME}:81": "outside",
        f"udp:{SECOND}:5001": "echo",
        f"ping:{SECOND}": "answered",
        f"dns:{OUTSIDE}:53": "answered",
        "tcp:metadata.wild.test": "outside",
    }
    expect(store, {**allowed, **denied})
    earlier = asked(store.node)
    assert "second.test" in earlier
    assert "direct.test" in earlier

    always = [f"tcp:loopback.wild.test:{outside.LOOPBACK_PORT}", "dns:helper.wild.test:53", "tcp:2001/db8//1"]
    outbound = [f"{outside.NAME}:80", f"{outside.NAME}:5001", "mirror.corp.test", "node.test:80", "*.wild.test"]
    result = expect(store, {**allowed, **dict.fromkeys([*denied, *always], "refused")}, outbound=outbound)
    names = ["second.test", "below.www.outside.test", "wild.test"]
    addresses = [f"{SECOND}:80", f"{SECOND}:5001", SECOND, f"{METADATA}:80"]
    assert sorted(result["refused"]) == sorted([*names, *addresses, f"{outside.NAME}:81", f"{outside.NAME}:53"])
    since = asked(store.node)[len(earlier) :]
    assert " a.b.wild.test" in since
    assert [name for name in (*names, "direct.test") if f" {name}" in since] == []


def test_public_blocks_and_the_empty_list(store):
    places = {f"tcp:{each}": "outside" for each in ("second.test", THIRD, PRIVATE, "mirror.corp.test", METADATA)}
    places[f"tcp:{NODE}"] = "node"

    def only(outbound, *reached):
        expect(
            store,
            {each: page if each[4:] in reached else "refused" for each, page in places.items()},
            outbound=outbound,
        )

    only(["public"], "second.test", THIRD)
    only(["public:443", "mirror.corp.test:80", f"{METADATA}:80"], "mirror.corp.test", METADATA)
    only(["0.0.0.0/0"], THIRD, PRIVATE, NODE)
    only([f"{NODE}:80", "10.99.0.0/16", "10.99.0.0/24"], PRIVATE, NODE)
    only([])


def test_a_cname_a_changed_answer_and_the_nodes_own_names_work(store):
    node = store.node
    node.sh(f"echo {NODE} pinned.test >>/etc/hosts")
    name = store.start(network="private", outbound=["cdn.outside.test:80", "pinned.test", "www"])
    assert get(store, name, THIRD) == ""
    assert [get(store, name, each) for each in ("cdn.outside.test", "pinned.test", "www")] == [
        "outside",
        "node",
        "outside",
    ]
    assert get(store, name, THIRD) == "outside"  # The filter knows addresses, so all that is served there is allowed.
    outside.publish_names(node, {**NAMES, "edge.provider.test": SECOND})
    try:
        assert wait_until(lambda: SECOND in store.run(name, "nslookup -type=a cdn.outside.test").stdout)
        assert get(store, name, "cdn.outside.test") == "outside"
    finally:
        outside.publish_names(node, NAMES)
    store.do("sandbox", name=name, state="stopped")
    assert f"{THIRD}:80" in store.info(name)["refused"]


def test_cordon_run_takes_both_options_and_names_what_was_refused(store):
    store.do("network", name="site")
    flags = ["--network=private", f"--outbound={outside.NAME}", '--join={"name": "site", "address": "10.213.0.9"}']
    script = f"hostname -i; wget -qO- {outside.NAME}; wget -qO- second.test"
    done = store.node.run([store.program, "run", *flags, store.image("busybox"), "sh", "-c", script], USER, check=False)
    assert done.stdout.split() == ["10.213.0.9", "outside"]
    assert "outbound refused: second.test\n" in done.stderr


def test_programs_that_cannot_filter_fail_the_task(store):
    options = {"name": "box", "image": "host", "network": "private", "outbound": [outside.NAME]}
    for program, script, message in [
        ("dnsmasq", "echo bad option >&2; exit 1", "bad option"),
        ("nft", "echo no such chain type; exit 1", "no such chain type"),
    ]:
        store.node.write(f"/usr/local/sbin/{program}", f"#!/bin/sh\n{script}\n", mode=0o755)
        try:
            assert message in store.refused("sandbox", **options)
        finally:
            store.node.path(f"/usr/local/sbin/{program}").unlink()
    assert store.do("sandbox_info")["sandboxes"] == []


def test_the_longest_list_loads_and_the_refusals_are_bounded(store):
    outbound = [f"{each}:{port}" for port in range(1, 129) for each in ("*.wild.test", f"10.99.{port}.0/24")]
    attempts = {f"tcp:{SECOND}:{port}": "refused" for port in range(1000, 1250)}
    result = expect(store, {"tcp:a.b.wild.test:81": "outside", **attempts}, outbound=outbound)
    assert (len(result["refused"]), result["refused_truncated"]) == (200, True)


@pytest.mark.parametrize("user", ["root"], indirect=True)
def test_apt_installs_from_the_allowed_mirror_alone_whatever_the_sandbox_does(store):
    node = store.node
    node.sh(REPOSITORY)
    install_runsc(node)
    store.do("image", name="system", src=str(system_image.tarball()), remote_src=True)
    store.do("network", name="site")
    store.start(name="web", networks=["site"], command=serving("web"))
    options = {"image": "system", "network": "private", "outbound": [f"{outside.NAME}:80"]}
    store.do("sandbox", name="gvisor", runtime="runsc", **options)
    store.do("sandbox", name="system", profile="system", networks=["site"], **options)

    def pages(name, *hosts):
        return [store.run(name, f"timeout 5 busybox wget -qO- {each}").stdout.strip() for each in hosts]

    address = store.info("system")["networks"][0]["address"]
    store.sh("system", "iptables -F; iptables -t nat -F; ip route flush table main; ip route add 10.213.0.1 dev eth0")
    store.sh("system", "ip route add default via 10.213.0.1")
    for name in ("gvisor", "system"):
        assert store.sh(name, INSTALL) == "hello"
        assert pages(name, "second.test", SECOND) == ["", ""]
        assert store.info(name)["refused"] == ["second.test", f"{SECOND}:80"]

    store.run("system", "ip link delete eth0; reboot")
    wait_until(lambda: address in store.run("system", "ip address").stdout, timeout=60)
    assert pages("system", "web", outside.NAME, SECOND) == ["web", "outside", ""]
    assert store.info("system")["refused"] == ["second.test", f"{SECOND}:80"]


@pytest.mark.parametrize("helper", ["slirp4netns", "pasta"], indirect=True)
def test_a_router_passes_neither_packets_for_the_nodes_loopback_nor_forged_ones(store):
    store.do("network", name="site")
    name = store.start(network="private", networks=["site"], ports=["8080:80"], capabilities=["ALL"], seccomp="system")
    store.sh(name, "umount /proc/sys; echo 1 >/proc/sys/net/ipv4/conf/eth0/route_localnet; ip address flush dev lo")
    assert "dev eth0" in store.sh(name, "ip route get 127.0.0.1")
    assert [get(store, name, outside.NAME), outside.fetch(store.node, f"127.0.0.1:{outside.LOOPBACK_PORT}")] == [
        "outside",
        "loopback",
    ]
    urls = " ".join(f"{each}:{outside.LOOPBACK_PORT}" for each in ("127.0.0.1", "192.0.0.2", "192.0.0.3"))
    assert store.run(name, f"for url in {urls}; do timeout 1 wget -qO- $url & done; wait").stdout == ""

    # A forged source could make the firewall take a connection to anywhere for the answer to one from there.
    def arrives_from(source):
        before = pings_received(store.node.sh("ip netns exec outside cat /proc/net/snmp"))
        store.run(name, f"ping -c 1 -W 1 -I {source} {OUTSIDE}")
        return pings_received(store.node.sh("ip netns exec outside cat /proc/net/snmp")) > before

    store.sh(name, f"ip address add {SECOND}/32 dev eth0")
    assert [arrives_from(each) for each in ("10.213.0.254", SECOND)] == [True, False]


@pytest.mark.parametrize("helper", ["slirp4netns", "pasta"], indirect=True)
def test_published_ports_answer_although_nothing_is_allowed(store):
    ports = ["8080:80", "0.0.0.0:8081:80"]
    name = store.start(network="private", outbound=[], ports=ports, command=serving("inside"))
    assert wait_until(lambda: outside.fetch(store.node, "127.0.0.1:8080")) == "inside"
    assert outside.fetch(store.node, f"{NODE}:8081", from_outside=True) == "inside"
    assert get(store, name, OUTSIDE) == ""
    store.do("sandbox", name=name, outbound=[outside.NAME])
    assert get(store, name, outside.NAME) == "outside"
