"""Each of ansible-core's targets for a managed host: what passes on a node over SSH passes in a system sandbox."""

import os
import re
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import ansible.modules
import pytest
import yaml

from tests.support import artifacts, core_targets, real_node
from tests.support.stores import Store

NEED_THE_INTERNET = """apt apt_key apt_repository deb822_repository dpkg_selections get_url git package pip ssh_agent
    subversion uri binary_modules_posix"""
FOR_OTHER_SYSTEMS = "dnf dnf-latest dnf-oldest rpm_key win_async_wrapper yum_repository"
NEED_AN_NFS_SERVER = "mount_facts"
FOR_THE_CONTROLLER = "add_host group_by include_vars split"
# Each target that is expected to fail, with words of the task at which it does.
FAIL_ON_A_NODE_TOO = {
    "fetch": "Configure authorized_keys",  # It copies those of the controller's root, and logs in with them.
    "unarchive": "unarchive a tar from an URL",
}
FAIL_AS_THE_MANUAL_SAYS = {"interpreter_discovery_python": "normalized_discovered_interpreter"}  # In docs/roles.md.
# What the targets would install.
PACKAGES = (
    *(*artifacts.DEBIAN_PACKAGES, "openssh-server", "busybox-static", "iproute2", "iptables", "cron", "faketime"),
    *("zip", "zstd", "bzip2", "xz-utils", "file", "e2fsprogs", "locales", "debconf-utils", "whois", "bc"),
    *("python3-pip", "python3-venv", "python3-pexpect", "python3-psutil", "python3-debian", "tzdata"),
    *("libuser", "python3-rpm", "rpm"),
)
DEFAULT_ROUTE = "ip link add eth0 up type veth; ip address add 192.0.2.2/24 dev eth0; ip route add default dev eth0"
# A target removes these, and installs them again.
REPOSITORY = """
mkdir -p "$1/opt/packages"; cd "$1/opt/packages"
APT_CONFIG=$MMDEBSTRAP_APT_CONFIG apt-get -qq -o APT::Sandbox::User=root download zip unzip
dpkg-scanpackages . >Packages
rm -f "$1"/etc/apt/sources.list.d/*; echo "deb [trusted=yes] file:/opt/packages ./" >"$1/etc/apt/sources.list"
"""
LOGS = artifacts.CHECKOUT / ".cache" / "target-logs"


def aliases(name):
    path = core_targets.folder() / name / "aliases"
    return re.sub("#.*", "", path.read_text()).split() if path.exists() else ["hidden"]


def chosen():
    """As ansible-test does, take those that say so and those that are named after a module."""
    modules = {path.stem for path in Path(ansible.modules.__path__[0]).glob("*.py")} | {"async", "async_fail"}
    left_out = f"{NEED_THE_INTERNET} {NEED_AN_NFS_SERVER} {FOR_OTHER_SYSTEMS} {FOR_THE_CONTROLLER}".split()
    return [
        name
        for name in sorted(os.listdir(core_targets.folder()))
        if not {"context/target", *modules}.isdisjoint([name, *aliases(name)])
        and name not in left_out
        and {"context/controller", "hidden", "disabled", "windows"}.isdisjoint(aliases(name))
    ]


def tarball():
    options = [
        "--variant=apt",
        f"--include={','.join(PACKAGES)}",
        f"--customize-hook={real_node.QUIET_BOOT.replace(' postgresql', '')}",
        '--customize-hook=rm "$1"/usr/lib/python3*/EXTERNALLY-MANAGED',
        f"--customize-hook=set -e{REPOSITORY}",
    ]
    return artifacts.bookworm_tarball("targets", options)


@pytest.fixture(scope="module")
def systems(node):
    with closing(Store(node, "root")) as store:
        store.do("image", name="targets", src=str(tarball()), remote_src=True)
        yield store


def run_target(controller, name):
    """As ansible-test would: a script if it has one, or else as a role."""
    targets = controller.folder / "integration/targets"
    shutil.copytree(core_targets.folder(), targets, symlinks=True, copy_function=shutil.copy)
    inventory = targets.parent / "inventory"
    host = " ".join(f"{key}={value}" for key, value in controller.host_vars.items())
    # One target starts a job on the controller, whose HOME is not its account's.
    own = f"localhost ansible_connection=local ansible_async_dir={controller.folder}/async\n" * (name == "async")
    inventory.write_text(f"{own}[testgroup]\ntesthost {host}\n")
    output = controller.folder / "output"
    output.mkdir()
    env = {
        "ANSIBLE_ROLES_PATH": targets,
        "ANSIBLE_INVENTORY": inventory,
        "ANSIBLE_CALLBACK_PLUGINS": None,
        "ANSIBLE_LOAD_CALLBACK_PLUGINS": None,
        "ANSIBLE_TEST_PYTHON_INTERPRETER": "/usr/bin/python3",
        "ANSIBLE_PYTHON_MODULE_RLIMIT_NOFILE": 1024,
        "INVENTORY_PATH": inventory,
        "OUTPUT_DIR": output,
        **dict(each.split("/")[2:] for each in aliases(name) if each.startswith("env/set/")),
    }
    if (targets / name / "runme.sh").exists():
        return controller.run("env", f"--chdir={targets / name}", "./runme.sh", env=env, check=False)
    play = {"hosts": "testhost", "gather_facts": "gather_facts/no" not in aliases(name), "roles": [name]}
    (targets.parent / "play.yml").write_text(yaml.safe_dump([{**play, "vars": {"output_dir": str(output)}}]))
    return controller.run("ansible-playbook", targets.parent / "play.yml", env=env, check=False)


def on_control(name):
    def extract(path):
        path.mkdir()
        subprocess.run(["tar", "-xf", tarball(), "-C", path, "--numeric-owner"], check=True)

    with real_node.BootedNode(artifacts.cached(tarball().stem, extract)) as control:
        control.sh(f"{DEFAULT_ROUTE}; apt-get update")
        return run_target(control.controller(), name)


@pytest.mark.timeout(3600)
@pytest.mark.parametrize("name", chosen())
def test_what_passes_on_a_node_passes_in_a_sandbox(systems, name):
    systems.do("sandbox", name=name, image="targets", profile="system", id_count=2**20, network="private")
    systems.sh(name, "mkdir -p /root/.ssh; touch /root/.ssh/authorized_keys; apt-get update")
    inside = {"ansible_connection": "cordon.linux.sandbox", "cordon_sandbox": name}
    run = run_target(systems.controller(**inside), name)
    systems.do("sandbox", name=name, state="absent")
    LOGS.mkdir(exist_ok=True)
    (LOGS / f"{name}.sandbox").write_text(run.output)
    control = on_control(name) if run.rc or os.environ.get("CORDON_TEST_CONTROL") != "failures" else run
    (LOGS / f"{name}.control").write_text("" if control is run else control.output)
    if name in FAIL_ON_A_NODE_TOO:
        assert FAIL_ON_A_NODE_TOO[name] in last_failure(run)
        assert FAIL_ON_A_NODE_TOO[name] in last_failure(control)
        pytest.xfail("It fails at the same task on the control.")
    if name in FAIL_AS_THE_MANUAL_SAYS:
        assert FAIL_AS_THE_MANUAL_SAYS[name] in last_failure(run)
        assert control.rc == 0, last_failure(control)
        pytest.xfail("The manual names this difference.")
    assert run.rc == 0, f"The control exited {control.rc}. {LOGS} has the output of both.\n{run.output[-6000:]}"


def last_failure(run):
    """What was printed for the last task that failed, from its name on."""
    assert run.rc, "It passes now, so take it off the list."
    tasks = re.split(r"(?m)^TASK \[", run.stdout)[1:]
    failed = [each for each in tasks if re.search(r"(?m)^(fatal|failed): ", each) and "...ignoring" not in each]
    assert failed, run.output[-6000:]
    return failed[-1]
