"""What is valid, but cannot do what its writer meant, gets a warning or an error."""

import pytest
import yaml

from tests.support.node import USER


@pytest.fixture
def user(request):
    return getattr(request, "param", USER)


def said(run):
    return " ".join(run.output.split())


def test_a_limit_that_leaves_out_added_sandboxes_names_the_limit_to_use(store):
    controller = store.controller("local")
    plays = f"""
    - hosts: nodes
      gather_facts: false
      tasks:
        - cordon.linux.sandbox: {{name: box, image: host, state_dir: {store.state_dir}, add_host: true}}
    - hosts: sandboxes
      gather_facts: false
      tasks:
        - {{name: inside, raw: uname -n}}
    """
    narrow = controller.playbook(plays, "--limit", "node")
    assert "inside" not in narrow.results
    assert "Use --limit 'node,sandboxes'." in said(narrow)
    wide = controller.playbook(plays, "--limit", "node,sandboxes")
    assert wide["inside"]["stdout"] == "box\n"
    assert "Use --limit" not in said(wide)


def test_a_list_with_every_entry_commented_out_stays_unset_and_warns(store):
    run = store.controller("local").tasks(f"""
        - cordon.linux.sandbox:
            name: box
            image: host
            state_dir: {store.state_dir}
            network: private
            outbound:
              # - example.org
            capabilities:
            volumes:
    """)
    sandbox = run["cordon.linux.sandbox"]["sandbox"]
    assert (sandbox["outbound"], "CAP_CHOWN" in sandbox["capabilities"]) == (None, True)
    assert "write `outbound: []`" in said(run)
    assert "write `capabilities: []`" in said(run)
    assert "`volumes:`" not in said(run)


def test_a_word_in_outbound_that_only_looks_like_a_keyword_warns_every_time(store):
    options = {"image": "host", "network": "private", "outbound": ["ALL", "any:443", "internet", "none", "db", "lan"]}
    results = [store.do("sandbox", name="box", check_mode=dry, **options) for dry in (True, False, False)]
    for result in (*results, store.do("run", command=["true"], **options)):
        warnings = str(result["warnings"])
        counts = [warnings.count(each) for each in ("write public", "outbound: []", "write its block", "'db'")]
        assert counts == [3, 1, 1, 0]
    flags = ["--network=private", "--outbound=all"]
    assert "write public" in store.node.run([store.program, "run", *flags, "host", "true"], USER).stderr


def test_the_hostname_module_fails_with_the_remedy_where_the_name_would_stay(store):
    name = store.start("host", "box")
    tasks = yaml.safe_load("""
        - {name: same, hostname: {name: box}}
        - {name: other, ansible.builtin.hostname: {name: "{{ 'we' ~ 'b' }}"}, ignore_errors: true}
        - {name: loop, hostname: {name: "{{ item }}"}, loop: [box, box.example.org], ignore_errors: true}
        - {name: predicted, hostname: "name=web", check_mode: true, ignore_errors: true}
    """)
    run = store.controller("local").tasks(tasks, sandbox=name)
    assert run.changed == []
    for task in ("other", "predicted"):
        assert "would stay 'box'. Set `hostname: web`" in run[task]["msg"]
    assert [bool(each.get("failed")) for each in run["loop"]["results"]] == [False, True]
    assert store.sh(name, "cat /etc/hostname") == "box"
    store.do("sandbox", name=name, hostname="web")
    assert store.sh(name, "uname -n; cat /etc/hostname").split() == ["web", "web"]


@pytest.mark.thorough
@pytest.mark.parametrize("user", ["root"], indirect=True)
def test_the_hostname_module_works_in_a_system_and_fails_under_gvisor(store):
    controller, task = store.controller("local"), {"hostname": {"name": "web"}, "ignore_errors": True}
    system = store.start("debian", profile="system")
    assert controller.tasks([task], sandbox=system).changed == ["hostname"]
    assert store.sh(system, "uname -n") == "web"
    assert "would stay" in controller.tasks([task], sandbox=store.start("host", runtime="runsc"))["hostname"]["msg"]
