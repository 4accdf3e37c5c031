"""Rehearsing a play on a node, and running it for real as the oracle."""

import json
import os
import sys

import yaml

from plugins.plugin_utils._rehearsal.render import render

from . import outside
from .artifacts import CHECKOUT
from .controller import ANSIBLE_BIN
from .node import PASSWORD, USER

SWITCH = ("-e", "ansible_connection=cordon.linux.rehearsal")
# A play that --check cannot finish.
WEB = f"""
- hosts: nodes
  become: true
  vars: {{repository: "http://{outside.NAME}:82/"}}
  tasks:
    - name: repository
      copy: {{dest: /etc/apt/sources.list.d/own.list, content: "deb [trusted=yes] {{{{ repository }}}} ./\\n"}}
    - name: install
      apt: {{name: nginx, update_cache: true}}
    - name: start
      service: {{name: nginx, state: started, enabled: true}}
    - name: account
      user: {{name: web, uid: 70000}}
    - name: site
      copy:
        dest: /etc/nginx/sites-available/default
        content: "server {{{{ '{{' }}}} listen 80; return 200 '{{{{ identity }}}}'; }}\\n"
      vars:
        identity: >-
          {{{{ ansible_facts.fqdn }}}} {{{{ ansible_facts.default_ipv4.address }}}}
          {{{{ ansible_facts.default_ipv4.gateway }}}}
          {{{{ ansible_facts.default_ipv4.interface }}}} {{{{ ansible_facts.default_ipv4.macaddress }}}}
          {{{{ ansible_facts.all_ipv4_addresses | join }}}} {{{{ ansible_facts.dns.nameservers | join }}}}
          {{{{ ansible_facts.memtotal_mb }}}} {{{{ ansible_facts.service_mgr }}}}
      notify: restart
    - meta: flush_handlers
    - name: page
      command: curl --silent --retry 5 --retry-connrefused {{{{ ansible_facts.default_ipv4.address }}}}
    - name: login
      shell: id; pwd
      become: false
  handlers:
    - name: restart
      service: {{name: nginx, state: restarted}}
"""
# Every path below some folders, with all about it that a report speaks of.
_SNAPSHOT = """
import hashlib, json, os, stat, sys
found, skipped = {}, set(sys.argv[1].split())
for top in sys.argv[2:]:
    for folder, folders, files in os.walk(top):
        folders[:] = [name for name in folders if os.path.join(folder, name) not in skipped]
        for path in (os.path.join(folder, name) for name in folders + files):
            if path in skipped:
                continue
            status, content = os.lstat(path), ""
            if stat.S_ISREG(status.st_mode):
                content = hashlib.md5(open(path, "rb").read()).hexdigest()
            elif stat.S_ISLNK(status.st_mode):
                content = os.readlink(path)
            found[path] = [status.st_mode, status.st_uid, status.st_gid, content]
json.dump(found, sys.stdout)
"""
# What changes on a node because Ansible has logged in, or because it is running.
ALIVE = (
    "/proc /sys /dev /run /var/lib/cordon /var/lib/lxcfs /var/log "
    + f"/home/{USER}/.ansible /root/.ansible /var/lib/sudo {outside.QUERIES}"
)


def snapshot(node, *folders, skip=""):
    return json.loads(node.run(["python3", "-IB", "-c", _SNAPSHOT, f"{ALIVE} {CHECKOUT} {skip}", *folders]).stdout)


def differences(before, after):
    kinds = {(False, True): "added", (True, False): "deleted", (True, True): "changed"}
    return {
        path: kinds[path in before, path in after] for path in {*before, *after} if before.get(path) != after.get(path)
    }


def controller_for(node, user=USER, **variables):
    return node.controller(user=user, ansible_become_password=PASSWORD, **variables)


def report(controller, *arguments, **options):
    """The report as data."""
    settings = ["-e", "cordon_report_format=json", "-e", "cordon_report_file=report.json"]
    controller.run("ansible-playbook", "cordon.linux.rehearsal_report", *settings, *arguments, **options)
    return json.loads((controller.folder / "report.json").read_text())


def command_line(controller, plays, *arguments):
    """The arguments and the environment with which a controller runs ansible-rehearse from this checkout."""
    text = plays if isinstance(plays, str) else yaml.safe_dump(plays, sort_keys=False)
    (controller.folder / "playbook.yml").write_text(text)
    path = os.pathsep.join(filter(None, [controller.env.get("PYTHONPATH"), str(CHECKOUT)]))
    python = ANSIBLE_BIN / "python" if os.environ.get("CORDON_TEST_ANSIBLE") else sys.executable
    return [python, "-m", "ansible_rehearse", "playbook.yml", *arguments], {"PYTHONPATH": path}


def rehearse(controller, plays, *arguments):
    """Run ansible-rehearse. The run also has its `report` as data, that of the host "node", and the report's `text`."""
    argv, env = command_line(controller, plays, "--format=json", "--output=report.json", *arguments)
    (controller.folder / "report.json").unlink(missing_ok=True)
    run = controller.run(*argv, env=env, check=False)
    assert (controller.folder / "report.json").exists(), run.output
    run.report = json.loads((controller.folder / "report.json").read_text())
    run.node, run.text = run.report["nodes"].get("node"), render(run.report, "text")
    return run


def play(tasks, **keywords):
    tasks = yaml.safe_load(tasks) if isinstance(tasks, str) else tasks
    return [{"hosts": "nodes", "gather_facts": False, **keywords, "tasks": tasks}]


def notes(report_part, name="not_rehearsed"):
    return [f"{each['kind']}: {each['detail']}" for each in report_part[name]]


def clones_on(node):
    return node.sh("ls /var/lib/cordon/sandboxes").split()


def outcomes(run):
    return [(each["task"], each["status"], bool(each["result"].get("changed"))) for each in run.events]


def by_name(entries):
    return {(each["name"], each["change"]) for each in entries}


def compare_with_real_run(node, *arguments):
    """Rehearse WEB, run it for real, and rehearse it again."""
    controller, before = controller_for(node), snapshot(node, "/")
    rehearsed = controller.playbook(WEB, *SWITCH, *arguments)
    whole = report(controller)
    foretold = whole["nodes"]["node"]
    for form in ("text", "markdown"):
        shown = render(whole, form)
        assert ("enabled" in shown, "+web:x:70000" in shown, "S01nginx" in shown) == (True, True, False)
    touched = differences(before, snapshot(node, "/"))
    assert not touched, touched
    assert node.sh("ls /var/lib/cordon/sandboxes; pgrep nginx || true") == ""

    real = controller.playbook(WEB, *arguments)
    assert outcomes(rehearsed) == outcomes(real)
    for task in ("page", "login"):
        assert rehearsed[task]["stdout"] == real[task]["stdout"] != ""
    changed = differences(before, snapshot(node, "/", skip="/var/cache /var/lib/apt /var/lib/dpkg /var/lib/systemd"))
    packaged = {
        path.replace("/lib/", "/usr/lib/", path.startswith("/lib/"))
        for path in node.sh("dpkg -L nginx nginx-common").split()
    }
    kept = {
        path: change
        for path, change in changed.items()
        if not path.startswith(("/var/cache", "/var/lib/apt", "/var/lib/dpkg", "/var/lib/systemd"))
        and not path.endswith(("-", ".pyc", "__pycache__"))
    }
    edited = "/etc/nginx/sites-available/default"
    files = {each["path"]: each for each in foretold["files"]}
    assert {path: each["change"] for path, each in files.items()} == {
        path: change for path, change in kept.items() if path not in packaged - {edited}
    }
    assert rehearsed["page"]["stdout"] in files[edited]["diff"]
    assert (files["/etc/shadow"]["diff"], "+web:x:70000" in files["/etc/passwd"]["diff"]) == ("", True)
    assert by_name(foretold["packages"]) == {("nginx", "installed"), ("nginx-common", "installed")}
    assert by_name(foretold["accounts"]) == {("web", "added")}
    assert {(name.partition(".")[0], change) for name, change in by_name(foretold["services"])} == {
        ("nginx", "started"),
        ("nginx", "enabled"),
    }

    again = controller.playbook(WEB, *SWITCH, *arguments)
    assert again.changed == ["page", "login"]
    assert again["page"]["stdout"] == real["page"]["stdout"]
    assert not report(controller, "-e", "cordon_fail_on_change=true")["changed"]
