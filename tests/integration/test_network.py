"""Private and host networks, against servers in a network namespace of the test's own."""

import json
import sys
from contextlib import closing

import pytest

from tests.support import outside
from tests.support.members import get
from tests.support.node import RUN_MODULE, USER, wait_until
from tests.support.quick_node import QuickNode
from tests.support.stores import Store, install_runsc, processes

SERVE = ["sh", "-c", "echo inside >/tmp/index.html; exec httpd -f -p 8000 -h /tmp"]
ECHO_UDP = """
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("", 5000))
print("listening", flush=True)
while True:
    data, peer = server.recvfrom(100)
    server.sendto(data.upper(), peer)
"""
ASK_UDP = """
import socket, sys
client = socket.socket(type=socket.SOCK_DGRAM)
client.settimeout(1)
client.sendto(b"hello", (sys.argv[1], 5000))
print(client.recv(100).decode())
"""


@pytest.fixture(scope="module", params=["slirp4netns", "pasta"])
def helper(request):
    return request.param


@pytest.fixture(scope="module")
def node(helper):
    with QuickNode() as connected:
        connected.sh('rm "$(command -v "$1")"', {"pasta": "slirp4netns", "slirp4netns": "pasta"}[helper])
        outside.connect(connected)
        yield connected


@pytest.fixture(params=["root", USER])
def user(request):
    """For each test, so that both users share a node."""
    return request.param


as_ordinary_user = pytest.mark.parametrize("user", [USER])


@pytest.mark.parametrize("runtime", ["auto", "runsc"])
@pytest.mark.main_case(user="root", runtime="auto")
@pytest.mark.main_case(user=USER, runtime="auto")
@pytest.mark.main_case(user=USER, runtime="runsc")
def test_a_private_network_reaches_the_outside_by_name_and_not_the_nodes_loopback(store, helper, runtime):
    name = store.start(network="private", runtime=runtime)
    assert get(store, name, outside.NAME) == "outside"
    assert get(store, name, "www") == "outside"
    assert outside.fetch(store.node, f"127.0.0.1:{outside.LOOPBACK_PORT}") == "loopback"
    urls = " ".join(f"{each}:{outside.LOOPBACK_PORT}" for each in ("127.0.0.1", "10.0.2.2", "10.0.2.3", outside.NODE))
    assert store.run(name, f"for url in {urls}; do timeout 1 wget -qO- $url & done; wait").stdout == ""

    (pid,) = [pid for pid, args in processes(store.node).items() if helper in args.split()[0]]
    assert store.node.sh('ps -o uid= -p "$1"', pid).strip() != "0"
    store.do("sandbox", name=name, state="stopped")
    assert pid not in processes(store.node)


@pytest.mark.main_case(helper="slirp4netns", user="root")
@pytest.mark.main_case(helper="pasta", user=USER)
def test_a_sandbox_that_manages_its_own_routes_still_cannot_reach_the_nodes_loopback(store):
    name = store.start(network="private", capabilities=["ALL"], seccomp="system")
    store.sh(
        name,
        """
        umount /proc/sys
        echo 1 >/proc/sys/net/ipv4/conf/eth0/route_localnet
        ip address flush dev lo
        ip route add 127.0.0.0/8 via 10.0.2.2
        """,
    )
    assert "dev eth0" in store.sh(name, "ip route get 127.0.0.1")
    assert get(store, name, outside.OUTSIDE) == "outside"
    assert store.run(name, f"timeout 1 wget -qO- 127.0.0.1:{outside.LOOPBACK_PORT}").stdout == ""


@as_ordinary_user
def test_a_resolver_on_the_nodes_loopback_answers(store):
    outside.use_resolver(store.node, outside.STUB_RESOLVER)
    try:
        assert get(store, store.start(network="private"), outside.STUB_NAME) == "outside"
    finally:
        outside.use_resolver(store.node, outside.OUTSIDE)


@pytest.mark.parametrize(("user", "runtime"), [("root", "runc"), (USER, "runc"), (USER, "runsc")])
def test_ports_are_published_on_loopback_unless_asked_otherwise(store, helper, runtime):
    options = {"network": "private", "command": SERVE, "ports": ["8080:8000", "0.0.0.0:8081:8000"], "runtime": runtime}
    node = store.node
    if (helper, runtime) == ("pasta", "runsc"):
        install_runsc(node)
        assert "slirp4netns" in store.refused("sandbox", name="box", image="host", **options)
        return
    name = store.start(**options)
    assert wait_until(lambda: outside.fetch(node, "127.0.0.1:8080")) == "inside"
    assert outside.fetch(node, f"{outside.NODE}:8081", from_outside=True) == "inside"
    assert outside.fetch(node, f"{outside.NODE}:8080", from_outside=True) == ""

    assert "127.0.0.1:8080/tcp" in store.refused(
        "sandbox", name="second", image="busybox", **{**options, "ports": ["8080:1"]}
    )
    store.do("sandbox", name=name, state="stopped")
    assert outside.fetch(node, "127.0.0.1:8080") == ""
    store.do("sandbox", name=name)
    assert wait_until(lambda: outside.fetch(node, "127.0.0.1:8080")) == "inside"


@as_ordinary_user
def test_udp_is_published(store):
    name = store.start("host", network="private", ports=["0.0.0.0:5000:5000/udp"], command=["python3", "-c", ECHO_UDP])
    wait_until(lambda: store.info(name, logs=True)["logs"])
    ask = ["ip", "netns", "exec", "outside", "python3", "-c", ASK_UDP, outside.NODE]
    assert wait_until(lambda: store.node.run(ask, check=False).stdout) == "HELLO\n"


@as_ordinary_user
@pytest.mark.main_case(helper="slirp4netns")
def test_the_nodes_python_needs_no_memfd_create(store):
    script = "import os, runpy, sys; del os.memfd_create, sys.argv[0]; runpy.run_path(sys.argv[0], {}, '__main__')"
    argv = [sys.executable, "-c", script, RUN_MODULE]
    fetch = {"image": store.image("busybox"), "network": "private", "command": ["wget", "-qO-", outside.OUTSIDE]}
    policy = {"name": "p", "_definition": json.dumps({"base": "default", "syscalls": []})}
    for module, options in (("seccomp_policy", policy), ("run", fetch)):
        done = store.node.run([*argv, module], USER, input=json.dumps({**options, "state_dir": store.state_dir}))
    assert json.loads(done.stdout)["stdout"] == "outside"


def test_only_root_publishes_a_low_port(store):
    options = {"network": "private", "command": SERVE, "ports": ["80:8000"]}
    if store.user == USER:
        assert "127.0.0.1:80/tcp" in store.refused("sandbox", name="low", image=store.image("busybox"), **options)
    else:
        store.start(**options)
        assert wait_until(lambda: outside.fetch(store.node, "127.0.0.1:80")) == "inside"


@pytest.mark.parametrize("helper", ["slirp4netns"], indirect=True)
@pytest.mark.parametrize(("user", "runtime"), [("root", "auto"), (USER, "runsc")])
def test_the_host_network_is_the_nodes_and_the_default_is_none(store, runtime):
    name = store.start(network="host", runtime=runtime)
    assert get(store, name, f"127.0.0.1:{outside.LOOPBACK_PORT}") == "loopback"
    assert get(store, name, outside.NAME) == "outside"
    alone = store.start(runtime=runtime)
    assert [get(store, alone, url) for url in (outside.OUTSIDE, f"127.0.0.1:{outside.LOOPBACK_PORT}")] == ["", ""]


@pytest.mark.parametrize("user", ["root"])
def test_roots_helper_needs_no_tun_device_that_others_may_open(store, helper):
    node = store.node
    node.sh("chmod 600 /dev/net/tun")
    try:
        assert get(store, store.start(network="private"), outside.NAME) == "outside"
        assert node.sh("stat -c %a /dev/net/tun") == "600\n"
        (pid,) = [pid for pid, args in processes(node).items() if helper in args.split()[0]]
        assert node.sh('ps -o uid= -p "$1"', pid).strip() != "0"
    finally:
        node.sh("chmod 666 /dev/net/tun")


def test_a_node_without_a_helper_or_a_tun_device_says_so(own_node):
    with closing(Store(own_node, USER)) as store:
        own_node.sh("chmod 600 /dev/net/tun")
        assert "/dev/net/tun" in store.refused("sandbox", name="box", image="host", network="private")
        own_node.sh("rm $(command -v slirp4netns) $(command -v pasta)")
        assert "slirp4netns or pasta" in store.refused("sandbox", name="box", image="host", network="private")
