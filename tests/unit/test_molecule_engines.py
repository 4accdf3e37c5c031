"""What Docker and Podman do unasked: short names, their sockets, and the arguments of their modules."""

import socket

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._molecule import engine_sockets
from plugins.plugin_utils._molecule import base_images, scenarios
from plugins.plugin_utils._molecule.engine import arguments

HUB = "docker.io/library"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("FROM someone/debian:latest", "FROM docker.io/someone/debian:latest"),
        ("\ufefffrom fedora:40\r\nRUN x\r\n", f"\ufefffrom {HUB}/fedora:40\r\nRUN x\r\n"),
        (
            "  FROM --platform=$P \\\n  a@sha256:0 AS b\nFROM B",
            f"  FROM --platform=$P \\\n  {HUB}/a@sha256:0 AS b\nFROM B",
        ),
        ('ARG A="a" T\nFROM ${A}:${T:-1}', f'ARG A="a" T\nFROM {HUB}/a:1'),
        ("ARG GIVEN=a\nFROM $GIVEN", f"ARG GIVEN=a\nFROM {HUB}/argued"),
        ("FROM scratch\nCOPY --link --from=a / /", f"FROM scratch\nCOPY --link --from={HUB}/a / /"),
        ("RUN --mount=type=bind,from=a,target=/a x", f"RUN --mount=type=bind,from={HUB}/a,target=/a x"),
        ("FROM quay.io/a AS first\nCOPY --from=first / /\nCOPY --from=0 / /", None),
        ("FROM localhost/a\nFROM localhost:5000/a\nFROM docker.io/a\nFROM mine\nFROM a-$TARGETARCH", None),
        ("# FROM a\nRUN python -c '\\\nfrom a import b'\nRUN python <<END\nfrom a import b\nEND\n", None),
    ],
)
def test_a_short_name_in_a_dockerfile_means_docker_hub(text, expected):
    assert base_images.qualify(text, {"GIVEN": "argued"}, lambda name: name == "mine")[0] == (expected or text)


def test_no_way_of_writing_a_volume_hands_over_an_engines_socket(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for folder in (".docker/desktop", "engine", "files"):
        (tmp_path / folder).mkdir(parents=True)
    for path in (".docker/desktop/docker.sock", "engine/podman.sock", "files/postgres.sock"):
        with socket.socket(socket.AF_UNIX) as server:
            server.bind(path)
    (tmp_path / "link").symlink_to("engine/podman.sock")
    missing = ["/no/docker.sock/", "/no/docker.raw.sock", "/no/crio.sock", "/run/user/77777/podman"]
    sources = [*missing, "~", f"{tmp_path}/engine", f"{tmp_path}/link"]
    harmless = [{"src": f"{tmp_path}/{each}", "dst": "/a"} for each in ("files", "files/postgres.sock")]

    volumes = [*({"src": each, "dst": "/a"} for each in sources), *harmless]
    assert engine_sockets.leave_out(volumes) == (harmless, sources)


def sandbox_for(**given):
    platform = arguments.as_platform({"name": "a", "image": "debian", **given})
    (instance,) = scenarios.instances(scenarios.Scenario([platform], "/scenario", has_driver=True), "run")
    assert instance.warnings == ()
    return instance


def test_the_modules_own_spellings_give_the_same_sandbox_as_the_platforms():
    podman = sandbox_for(cap_add=["NET_ADMIN"], publish=["81:80"], volume=["/a:/b"], network=["x", "y"], rm=True)
    docker = sandbox_for(
        capabilities=["NET_ADMIN"],
        published_ports=["81:80"],
        volumes=["/a:/b"],
        networks=[{"name": "x"}, {"name": "y"}],
    )
    assert podman.sandbox == docker.sandbox
    assert [each["name"] for each in docker.sandbox["networks"]] == ["run-x", "run-y"]


def test_a_container_gets_its_image_as_it_is_and_a_network_for_those_that_follow():
    instance = sandbox_for(systemd=True, pull="missing", oom_killer=False)
    assert (instance.container["add_python"], instance.container["image_command"]) == (False, True)
    assert (instance.image.refresh, instance.sandbox.get("profile")) == (False, None)
    assert [each["name"] for each in instance.networks] == ["run-containers"]
    assert sandbox_for(systemd="always").sandbox["profile"] == "system"


@pytest.mark.parametrize("given", [{"entrypoint": ["/x"]}, {"volumes_from": ["b"]}, {"pod": "p"}, {"pid": "host"}])
def test_an_argument_that_would_be_lost_is_refused(given):
    with pytest.raises(CordonError, match=next(iter(given))):
        sandbox_for(**given)
