"""The options config, push and healthcheck, and what is kept of a source's configuration."""

import pytest

from plugins.module_utils._errors import CordonError
from plugins.module_utils._images import configuration, healthcheck, request

BASE = {"Env": ["A=1", "B=2"], "Entrypoint": ["old"], "Cmd": ["x"], "User": "app", "Labels": {"a": "1"}}


@pytest.mark.parametrize(
    ("given", "changes"),
    [
        ({"cmd": "serve 'a b'"}, {"Cmd": ["serve", "a b"]}),
        ({"cmd": [True, 80]}, {"Cmd": ["true", "80"]}),
        ({"entrypoint": ["new"]}, {"Entrypoint": ["new"], "Cmd": None}),
        ({"entrypoint": [], "cmd": ["y"]}, {"Entrypoint": None, "Cmd": ["y"]}),
        ({"env": {"C": 3, "A": "", "B": None}}, {"Env": ["A=", "C=3"]}),
        ({"labels": {"a": None, "b": False}}, {"Labels": {"b": "false"}}),
        ({"user": "", "workdir": "/srv"}, {"User": None, "WorkingDir": "/srv"}),
        ({"ports": [80, " 053/UDP "]}, {"ExposedPorts": {"80/tcp": {}, "53/udp": {}}}),
        ({"healthcheck": {"test": "ok", "retries": 2}}, {"Healthcheck": {"Test": ["CMD-SHELL", "ok"], "Retries": 2}}),
    ],
)
def test_config_lies_over_the_base(given, changes):
    settings = configuration.parse(given)
    config = configuration.overlaid(BASE, settings)
    assert config == {key: value for key, value in {**BASE, **changes}.items() if value is not None}
    assert configuration.overlaid(config, settings) == config


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"cmd": "a 'b"}, "Cannot split"),
        ({"cmd": [{"a": 1}]}, "not text"),
        ({"env": {"A=b": "c"}}, "holds '='"),
        ({"env": {"A": "\0"}}, "NUL"),
        ({"workdir": "srv"}, "absolute path"),
        ({"user": "a b"}, "name or a UID"),
        ({"ports": ["8080:80"]}, "sandbox's ports"),
        ({"ports": [65536]}, "not a port"),
        ({"healthcheck": {"retries": 2}}, "has no test"),
        ({"healthcheck": {"test": ""}}, "no command"),
        ({"healthcheck": {"test": ["CMD"]}}, "no command"),
        ({"healthcheck": {"test": []}}, "no command"),
        ({"healthcheck": {"test": "ok", "interval": "0"}}, "from 0.1 seconds"),
        ({"healthcheck": {"test": "ok", "timeout": "soon"}}, "like 500ms"),
        ({"healthcheck": {"test": "ok", "start_period": "-1"}}, "from 0 seconds"),
        ({"healthcheck": {"test": "ok", "retries": 0}}, "Give 1 to"),
    ],
)
def test_bad_settings_are_named(given, message):
    with pytest.raises(CordonError, match=message):
        configuration.overlaid(BASE, configuration.parse(given))


def test_flaws_in_what_only_describes_an_image_do_not_refuse_it():
    found = {"Labels": {"a": 1, "b": "2"}, "ExposedPorts": ["80"], "Healthcheck": {"Test": "x"}, "Volumes": {"/a": {}}}
    assert configuration.kept(found) == {"Labels": {"b": "2"}}


def test_a_sandboxs_check_takes_what_it_lacks_from_its_images():
    of_image = healthcheck.from_image({"Test": ["CMD", "probe", "-q"], "Interval": 1, "Timeout": 10**400, "Retries": 0})
    own = healthcheck.from_options({"start_period": " 1M 30s"})
    expected = {"argv": ["probe", "-q"], "interval": 0.1, "timeout": 86400, "retries": 3, "start_period": 90}
    assert healthcheck.resolve(of_image, own) == expected
    assert healthcheck.resolve(of_image, healthcheck.from_options({"test": "none"})) is None
    assert healthcheck.resolve({}, healthcheck.from_options({"test": [False], "interval": "2"}))["argv"] == ["false"]


def push(name, **options):
    unset = dict.fromkeys(("src", "checksum", "reference", "username", "password", "validate_certs", "ca_path"))
    return request.parse_push({**unset, "push": name, **options})


def test_where_an_image_is_pushed():
    assert push(" localhost:5000/a/b\n").src == "docker://localhost:5000/a/b:latest"
    assert push("DOCKER://r.test/b:V1", src="docker://r.test/a", username="me").repository == "docker://r.test/b"
    for name in ("", "app", "team/app", "r.test/App", "me:hunter2@r.test/a", f"r.test/a@sha256:{'0' * 64}", "oci:/a"):
        with pytest.raises(CordonError, match=r"push (is not|names no)") as refusal:
            push(name)
        assert "hunter2" not in str(refusal.value)
    with pytest.raises(CordonError, match="both would get the password"):
        push("r.test/a", src="docker://other.test/a", username="me")
