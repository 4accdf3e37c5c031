"""A rehearsal on a whole machine, with its own kernel, systemd, logind and AppArmor."""

import yaml

from tests.support import outside
from tests.support.real_node import RealNode
from tests.support.rehearsals import compare_with_real_run, controller_for, play, rehearse

# The play's template names the gateway and the resolver. QEMU lets nothing through to either.
PREPARE = (
    "apt-get install --yes curl; ip route replace default via 10.0.2.2; echo nameserver 127.0.0.1 >/etc/resolv.conf"
)
RESTORE = """
apt-get purge --yes nginx nginx-common; userdel --remove web
rm -f /etc/apt/sources.list.d/own.list; ip route del default; : >/etc/resolv.conf
"""


def test_a_rehearsal_foretells_the_real_run(guest):
    guest.sh(PREPARE)
    try:
        compare_with_real_run(guest, "-e", "repository=file:/srv/packages")
    finally:
        guest.run(["sh", "-c", RESTORE])


def test_a_lockout_is_caught(guest):
    def sshd(line):
        return play([{"name": "sshd", "copy": {"dest": "/etc/ssh/sshd_config.d/0.conf", "content": line}}], become=True)

    run = rehearse(controller_for(guest), sshd("AllowUsers admin"))
    assert (run.rc, "not listed in AllowUsers" in run.text) == (6, True), run.text
    run = rehearse(controller_for(guest), sshd("X11Forwarding no"))
    assert run.rc == 0, run.text


def test_its_clone_and_another_nodes_reach_each_other(guest):
    """Nothing leads from the guest itself to that node."""
    guest.sh("ip route replace default via 10.0.2.2")
    ask = f"import urllib.request as r; print(r.urlopen('http://{outside.NODE}:88/made').read().decode())"
    tasks = [
        {"shell": "echo in a clone >/srv/made; busybox httpd -p 88 -h /srv", "delegate_to": "other"},
        {"name": "ask", "command": {"argv": ["python3", "-c", ask]}},
    ]
    with RealNode() as other:
        outside.connect(other)
        controller, its_own = controller_for(guest), other.controller().host_vars
        its_own["ansible_ssh_common_args"] = f"-o 'ProxyCommand=nsenter --target={other.pid} --net busybox nc %h %p'"
        hosts = {"nodes": {"hosts": {"node": controller.host_vars}}, "rest": {"hosts": {"other": its_own}}}
        (controller.folder / "inventory.yml").write_text(yaml.safe_dump(hosts))
        try:
            run = rehearse(controller, play(tasks))
        finally:
            guest.sh("ip route del default")
        assert (run.rc, run["ask"]["stdout"], other.path("/srv/made").exists()) == (0, "in a clone", False), run.text
