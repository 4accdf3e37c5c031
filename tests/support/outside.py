"""An outside world for a throwaway node: another network namespace, with a web server and a resolver."""

NODE, OUTSIDE = "192.0.2.2", "192.0.2.1"
NAME = "www.outside.test"
LOOPBACK_PORT = 7000
STUB_RESOLVER, STUB_NAME = "127.0.0.53", "www.stub.test"
# More addresses of the same namespace. Nothing leads from it, or from the node, to the real ones.
SECOND, THIRD, PRIVATE, METADATA = "192.0.2.9", "198.51.100.3", "10.99.0.5", "169.254.169.254"
UDP_ECHO_PORT = 5001
QUERIES = "/tmp/outside-queries.log"
_HOSTS = "/srv/outside.hosts"
_UDP_ECHO = f"""
import socket, sys
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind((sys.argv[1], {UDP_ECHO_PORT}))
while True:
    server.sendto(*server.recvfrom(100))
"""

_SCRIPT = f"""
ip netns add outside
ip link add uplink type veth peer name downlink netns outside
ip address add {NODE}/24 dev uplink
ip link set uplink up
ip route add default via {OUTSIDE}
ip -n outside address add {OUTSIDE}/24 dev downlink
ip -n outside link set downlink up

for page in outside loopback; do mkdir /srv/$page; echo $page >/srv/$page/index.html; done
ip netns exec outside busybox httpd -p 80 -h /srv/outside
busybox httpd -p 127.0.0.1:{LOOPBACK_PORT} -h /srv/loopback

touch {_HOSTS}
resolver="dnsmasq --conf-file=/dev/null --no-resolv --no-hosts --pid-file= --bind-interfaces --local=/test/"
ip netns exec outside $resolver --listen-address={OUTSIDE} --host-record={NAME},{OUTSIDE} \\
    --user=root --addn-hosts={_HOSTS} --cname=cdn.outside.test,edge.provider.test --log-queries --log-facility={QUERIES}
$resolver --listen-address={STUB_RESOLVER} --host-record={STUB_NAME},{OUTSIDE}
"""


def connect(node):
    """The node also gets a web server and a resolver on its own loopback. All of it ends with the node."""
    node.sh(f"exec >/dev/null 2>/tmp/outside.log </dev/null\n{_SCRIPT}")
    use_resolver(node, OUTSIDE)


def widen(node):
    """Give the outside more addresses, a second web port and UDP, and the node a web server on its own address."""
    script = f"""
        exec >/dev/null 2>&1 </dev/null
        for each in {SECOND} {THIRD} {PRIVATE} {METADATA}; do ip -n outside address add $each/32 dev downlink; done
        ip netns exec outside busybox httpd -p 81 -h /srv/outside
        for each in {OUTSIDE} {SECOND}; do ip netns exec outside python3 -c "$1" $each & done
        mkdir /srv/node; echo node >/srv/node/index.html
        busybox httpd -p {NODE}:80 -h /srv/node
        echo 0 2147483647 >/proc/sys/net/ipv4/ping_group_range
    """
    node.sh(script, _UDP_ECHO)


def publish_names(node, names):
    """Have the outside's resolver answer with these addresses, and a time to live of zero."""
    node.write(_HOSTS, "".join(f"{address} {name}\n" for name, address in names.items()))
    resolver = node.sh("for pid in $(ip netns pids outside); do grep -q dnsmasq /proc/$pid/comm && echo $pid; done; :")
    node.run(["kill", "-HUP", *resolver.split()])


def use_resolver(node, address):
    node.sh('rm -f /etc/resolv.conf; printf "nameserver %s\\nsearch outside.test\\n" "$1" >/etc/resolv.conf', address)


def fetch(node, url, from_outside=False):
    """The page, or nothing."""
    place = ["ip", "netns", "exec", "outside"] if from_outside else []
    return node.run([*place, "curl", "--silent", "--max-time", "5", url], check=False).stdout.strip()


def serve_packages(node, folder):
    """Make a flat repository in a folder of the node into the node's one source of packages, on port 82 outside."""
    node.sh('ip netns exec outside busybox httpd -p 82 -h "$1" </dev/null >/dev/null 2>&1', folder)
    node.write("/etc/apt/sources.list", f"deb [trusted=yes] http://{NAME}:82/ ./\n")
