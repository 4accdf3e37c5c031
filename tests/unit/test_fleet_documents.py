"""Custom profiles, declared sandboxes, and what nodes report."""

import shlex
from types import SimpleNamespace

import pytest
import yaml
from ansible import constants
from ansible.errors import AnsibleError
from hypothesis import given
from hypothesis import strategies as st

from plugins.module_utils._errors import CordonError
from plugins.module_utils._sandbox.spec import spec
from plugins.modules import sandbox as sandbox_module
from plugins.plugin_utils._fleet import hosts, listing, plan, route, schema
from plugins.plugin_utils._profiles import with_custom_profile

REPORT = {"name": "web", "status": "running", "image": "host", "profile": "default", "labels": {}}


def test_a_chain_of_profiles_gives_the_spec_of_the_same_options_spelled_out():
    profiles = {
        "small": {"image": "host", "limits": {"pids": "64"}, "env": {"A": "1"}, "capabilities": "profile,NET_RAW"},
        "tiny": {"base": "small", "limits": {"memory": 2**24}, "user": 5, "read_only": "yes", "Network": "HOST"},
    }
    custom = with_custom_profile({"profile": "tiny", "env": {"B": "2"}}, profiles)
    spelled_out = {
        "image": "host",
        "user": "5",
        "read_only": True,
        "network": "host",
        "env": {"A": "1", "B": "2"},
        "limits": {"pids": 64, "memory": "16m"},
        "capabilities": ["profile", "NET_RAW"],
    }
    assert spec.build("a", custom) == spec.build("a", spelled_out)._replace(profile="tiny")
    assert custom["image"] == "host", "without it, the options would only amend the sandbox"


@pytest.mark.parametrize(
    ("profiles", "says"),
    [
        ("default,strict", "is not a dictionary"),
        ({"mine": {"read_onyl": True}}, "mine.read_onyl: unknown key. Did you mean 'read_only'?"),
        ({"mine": {"limits": {"pids": "many"}}}, "mine.limits.pids: expected a whole number"),
        ({"mine": {"_custom_profile": {}}}, "unknown key"),
        ({"mine": {"base": "strcit"}}, "Did you mean 'strict'?"),
        ({"mine": {"base": "yours"}, "yours": {"base": "mine"}}, "circle of bases: mine, yours, mine"),
        ({"strict": {"read_only": False}}, "redefines the built-in 'strict'"),
        ({"my profile": {}}, "not a valid profile name"),
        ({"mien": {}}, "There is no profile 'mine'"),
    ],
)
def test_a_faulty_profile_is_named(profiles, says):
    with pytest.raises(AnsibleError) as raised:
        with_custom_profile({"profile": "mine"}, profiles)
    assert says in str(raised.value)


def test_a_node_needs_what_its_sandboxes_and_their_profiles_use():
    listed = [
        {"name": "a", "profile": "online"},
        {"name": "b", "runtime": "crun", "profile": "app", "grants": ["session_bus"]},
        {"name": "c", "profile": "system", "state": "absent"},
    ]
    sandboxes = plan.declared(listed, {"image": "host"})
    images = [{"name": "x", "src": "docker://x", "remote_src": True}]
    needs = plan.needs(sandboxes, images, {"online": {"base": "strict", "network": "private"}})
    assert needs == (["app", "strict"], ["crun"], ["network", "dbus_proxy", "skopeo"], True)
    assert plan.needs(plan.declared([{"name": "a", "image": "host"}], {}), [], None) == (["default"], [], [], False)


@pytest.mark.parametrize(
    ("listed", "says"),
    [
        ([{"image": "host"}], "needs a name"),
        ([{"name": "a"}], "needs an image"),
        ([{"name": 1}, {"name": "1"}], "twice"),
    ],
)
def test_a_faulty_declaration_is_named(listed, says):
    with pytest.raises(CordonError, match=says):
        plan.needs(plan.declared(listed, {}), [], None)


def test_a_declaration_takes_every_option_of_the_sandbox_module():
    documented = yaml.safe_load(sandbox_module.DOCUMENTATION)["options"]
    assert documented.keys() - {"name", "state", "add_host"} == schema.SETTINGS.keys()


@pytest.mark.parametrize(
    ("images", "policies", "says"),
    [([{"name": "a", "scr": "a.tar"}], [], "Did you mean 'src'"), ([], [{"deny": ["ptrace"]}], "policy needs a name")],
)
def test_a_faulty_image_or_policy_is_named(images, policies, says):
    with pytest.raises(CordonError, match=says):
        plan.check_content(images, policies)


def test_a_login_as_root_from_the_configuration_needs_no_sudo(monkeypatch):
    monkeypatch.setattr(constants, "DEFAULT_REMOTE_USER", "root")
    found = route.to_sandboxes_of("node", {**route.configured_defaults(), "ansible_become": True}, lambda it: it)
    assert found.variables["cordon_node_become"] is False


def test_only_known_fields_of_a_report_are_kept():
    assert listing.checked([{**REPORT, "ansible_host": "elsewhere", "state_dir": "/other"}]) == [REPORT]


json_values = st.recursive(
    st.none() | st.integers() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=5,
)


@given(st.sampled_from([*REPORT, "ports", "user"]), json_values)
def test_any_report_is_refused_or_gives_plain_names(field, value):
    try:
        (sandbox,) = listing.checked([{**REPORT, field: value}])
    except CordonError:
        return
    host = hosts.describe("node", sandbox, {})
    assert all(group.isascii() and group.isidentifier() for group in host.groups)
    assert shlex.quote(host.name) == host.name


def test_a_sandbox_cannot_pass_for_one_of_another_node():
    existing = {name: SimpleNamespace(vars={}) for name in ("example.org", "db.example.org")}
    hosts.require_own_name("web.db.example.org", "db.example.org", existing)
    with pytest.raises(CordonError, match="could be mistaken for a sandbox of db"):
        hosts.require_own_name("web.db.example.org", "example.org", existing)


def test_a_nodes_facts_cannot_choose_the_route():
    forged = {"cordon_via": "local"}
    with pytest.raises(CordonError, match="A fact sets cordon_via"):
        route.to_sandboxes_of("node", {**route.configured_defaults(), **forged, "ansible_facts": forged}, lambda it: it)
