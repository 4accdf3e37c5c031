"""Grants of a desktop's sockets, against real buses and servers on a throwaway node."""

import pytest

from tests.support.node import USER, wait_until
from tests.support.quick_node import QuickNode

SYSTEM_BUS = """
<busconfig>
  <listen>unix:path=/run/dbus/system_bus_socket</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
  </policy>
</busconfig>
"""
SERVICES = ("org.example.Granted", "org.example.Visible", "org.example.Secret")
DAEMON = "--dest=org.freedesktop.DBus / org.freedesktop.DBus"


@pytest.fixture(scope="module")
def node():
    with QuickNode() as desktop:
        desktop.write("/etc/test-bus.conf", SYSTEM_BUS)
        desktop.sh("mkdir -p /run/dbus /run/user /root/.var /srv/data; mkdir -m 1777 /tmp/.X11-unix")
        desktop.sh("mount --bind /srv/data /root/.var")  # An overlay cannot be idmapped.
        serve(desktop, "root", "dbus-daemon --config-file=/etc/test-bus.conf", "/run/dbus/system_bus_socket")
        offer_services(desktop, "root", "--system")
        yield desktop


@pytest.fixture(scope="module")
def runtime_folder(node, user):
    return node.sh('folder=/run/user/$(id -u "$1"); install -d -m 700 -o "$1" "$folder"; echo "$folder"', user).strip()


def serve(node, user, command, socket=None):
    """Start a server, which ends with the node."""
    node.sh(f"XDG_RUNTIME_DIR=/run/user/$(id -u) {command} >>servers.log 2>&1 </dev/null &", user=user)
    if socket:
        wait_until(node.path(socket).exists)


def offer_services(node, user, bus):
    for name in SERVICES:
        serve(node, user, f"dbus-test-tool echo {bus} --name={name}")
    names = f"XDG_RUNTIME_DIR=/run/user/$(id -u) dbus-send --print-reply {bus} {DAEMON}.ListNames"
    wait_until(lambda: node.sh(names, user=user).count("org.example") == len(SERVICES))


@pytest.fixture(scope="module")
def session_bus(node, user, runtime_folder):
    serve(node, user, f"dbus-daemon --session --address=unix:path={runtime_folder}/bus", f"{runtime_folder}/bus")
    offer_services(node, user, "--session")


def app(store, grants):
    return store.start("host", profile="app", app_id="org.example.App", grants=grants)


class Bus:
    def __init__(self, store, name, kind):
        self._send = lambda words: store.run(name, f"dbus-send --print-reply=literal --{kind} {words}")

    def names(self):
        return {each for each in self._send(f"{DAEMON}.ListNames").stdout.split() if each.startswith("org.")}

    def can_own(self, name):
        return self._send(f"{DAEMON}.RequestName string:{name} uint32:0").stdout.split() == ["uint32", "1"]

    def can_call(self, name):
        return self._send(f"--dest={name} / org.example.Anything.Ping").returncode == 0


@pytest.mark.usefixtures("session_bus")
@pytest.mark.parametrize("kind", ["session", "system"])
def test_a_bus_shows_and_allows_only_what_was_granted(store, kind):
    granted, visible, _ = SERVICES
    rules = {"talk": [granted], "see": [visible], "own": ["org.example.Extra.*"]}
    bus = Bus(store, app(store, {f"{kind}_bus": rules}), kind)
    assert bus.names() == {"org.freedesktop.DBus", granted, visible}
    assert [bus.can_call(each) for each in SERVICES] == [True, False, False]
    assert [bus.can_own(f"org.example.{each}") for each in ("Extra.One", "Other", "App")] == [
        True,
        False,
        kind == "session",
    ]


@pytest.mark.usefixtures("session_bus")
@pytest.mark.main_case(user=USER)
def test_by_default_an_application_owns_its_names_and_reaches_no_other(store):
    name = app(store, {})
    bus = Bus(store, name, "session")
    assert bus.names() == {"org.freedesktop.DBus"}
    assert [bus.can_own(f"org.example.{each}") for each in ("App", "App.Window", "Apple")] == [True, True, False]
    assert not bus.can_call(SERVICES[0])
    assert Bus(store, name, "system").names() == set()
    assert Bus(store, app(store, {"session_bus": False}), "session").names() == set()
    proxies = store.node.sh("for pid in $(pgrep -x xdg-dbus-proxy); do grep CapEff /proc/$pid/status; done")
    assert proxies.split() == ["CapEff:", "0" * 16]


@pytest.mark.main_case(user=USER)
def test_an_x_client_draws_only_when_granted(store, runtime_folder):
    node, user = store.node, store.user
    number = 7 if user == USER else 8
    node.sh(f"touch .Xauthority; xauth add :{number} . $(mcookie)", user=user)
    serve(node, user, f"Xvfb :{number} -auth .Xauthority -screen 0 64x64x24 -noreset", f"/tmp/.X11-unix/X{number}")

    def red_pixels():
        return node.run(["xwd", "-root", "-display", f":{number}"], user, text=False).stdout.count(b"\0\0\xff\0")

    draw = f"xlogo -display :{number} -bg red -geometry 64x64"
    assert "Can't open display" in store.run(app(store, {}), draw).stderr
    assert red_pixels() < 100
    store.start(
        "host",
        profile="app",
        grants={"x11": f":{number}"},
        command=["sh", "-c", draw.replace(f":{number}", "$DISPLAY")],
    )
    wait_until(lambda: red_pixels() > 1000)


@pytest.mark.main_case(user=USER)
def test_a_link_in_the_place_of_a_display_is_refused(store):
    store.node.sh("ln -sf /run/dbus/system_bus_socket /tmp/.X11-unix/X9")
    assert "is not one" in store.refused("sandbox", name="box", image="host", profile="app", grants={"x11": ":9"})


@pytest.mark.main_case(user=USER)
def test_wayland_is_granted(store, runtime_folder):
    assert "grants.wayland" in store.refused("sandbox", name="box", image="host", profile="app", grants=["wayland"])
    compositor = "weston --backend=headless-backend.so --shell=kiosk-shell.so --socket=wayland-3"
    serve(store.node, store.user, compositor, f"{runtime_folder}/wayland-3")
    assert "wl_compositor" in store.sh(app(store, {"wayland": "wayland-3"}), "wayland-info")
    assert "failed to create display" in store.run(app(store, {}), "WAYLAND_DISPLAY=wayland-3 wayland-info").stderr


@pytest.mark.main_case(user=USER)
def test_pulseaudio_is_granted(store, runtime_folder):
    server = "pulseaudio -n --exit-idle-time=-1 -L module-null-sink -L module-native-protocol-unix"
    serve(store.node, store.user, server, f"{runtime_folder}/pulse/native")
    play = "head -c 4000 /dev/zero | pacat --latency-msec=10; pactl list short sinks"
    assert "null" in store.sh(app(store, ["pulseaudio"]), play)
    assert "Connection refused" in store.run(app(store, {}), play).stderr


@pytest.mark.main_case(user=USER)
def test_dconf_is_granted(store, runtime_folder):
    store.node.sh('mkdir -m 700 "$1/dconf"; echo flag >"$1/dconf/user"', runtime_folder, user=store.user)
    use = "cat $XDG_RUNTIME_DIR/dconf/user; echo seen >$XDG_RUNTIME_DIR/dconf/user"
    assert store.run(app(store, {}), use).stdout == ""
    assert store.sh(app(store, ["dconf"]), use) == "flag"
    assert store.node.path(f"{runtime_folder}/dconf/user").read_text() == "seen\n"
