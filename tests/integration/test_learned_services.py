"""Policies learned from real services, which then have to carry them."""

import json
from contextlib import closing
from typing import NamedTuple

import pytest

from tests.support import artifacts, podman
from tests.support.node import USER, wait_until
from tests.support.stores import Store

PACKAGES = ("nginx-light", "redis-server", "postgresql", "curl")
POSTGRES = "/usr/lib/postgresql/15/bin"
NEVER_MADE = "ionice"  # It calls ioprio_get.


class Service(NamedTuple):
    user: str
    command: str
    ready: str
    workload: str
    reload: str


HTTPD = Service(
    "root",
    "httpd -p 8080 -h /etc; trap 'exit 0' TERM; sleep 600 & wait",
    "wget -qO- 127.0.0.1:8080/group",
    "wget -qO- 127.0.0.1:8080/passwd | grep -q guest",
    "killall -HUP httpd",
)
SERVICES = {
    "nginx": Service(
        "root",
        "exec nginx -g 'daemon off;'",
        "curl -sf 127.0.0.1",
        "curl -sf --compressed 127.0.0.1 | grep -q Welcome; curl -s 127.0.0.1/missing | grep -q 404",
        """old=$(cat /proc/$(cat /run/nginx.pid)/task/*/children); nginx -s reload
        for pid in $old; do while test -e /proc/$pid; do sleep 0.1; done; done""",
    ),
    "redis": Service(
        "redis",
        "exec redis-server --dir /var/lib/redis --appendonly yes --save 60 1",
        "redis-cli ping | grep -q PONG",
        """redis-benchmark -q -n 200 -c 4 -t set,get,lpush; redis-cli set key $$; test $(redis-cli get key) = $$
        redis-cli bgsave; until redis-cli info | grep -q bgsave_in_progress:0; do sleep 0.1; done
        redis-cli info | grep -q rdb_last_bgsave_status:ok""",
        """redis-cli config set maxmemory 100mb | grep -q OK; redis-cli bgrewriteaof
        until redis-cli info | grep -q aof_rewrite_in_progress:0; do sleep 0.1; done
        redis-cli info | grep -q aof_last_bgrewrite_status:ok""",
    ),
    "postgresql": Service(
        "postgres",
        f"exec {POSTGRES}/postgres --config-file=/etc/postgresql/15/main/postgresql.conf --ssl=off -k /tmp",
        f"{POSTGRES}/pg_isready -h /tmp",
        f"""{POSTGRES}/psql -h /tmp -v ON_ERROR_STOP=1 -At \
            -c 'create table t as select generate_series(1, 5000) n' \
            -c 'create index on t (n)' -c 'vacuum analyze t' -c checkpoint -c 'select sum(n) from t' -c 'drop table t' \
            >/tmp/out; grep -q 12502500 /tmp/out""",
        f"{POSTGRES}/pg_ctl reload -D /var/lib/postgresql/15/main",
    ),
}


def serve(service, run, rounds):
    """`run` takes a script, and returns the finished process."""
    wait_until(lambda: run(service.ready).returncode == 0, timeout=120)
    for script in [service.workload, service.reload, *[service.workload] * rounds]:
        done = run(f"set -e; {script}")
        assert done.returncode == 0, done


def serve_in_sandbox(store, service, rounds, **options):
    name = "service"
    store.do("sandbox", name=name, user=service.user, command=["sh", "-c", service.command], **options)
    serve(service, lambda script: store.run(name, script), rounds)
    if options.get("seccomp"):
        assert "Operation not permitted" in store.run(name, NEVER_MADE).stderr
    store.do("sandbox", name=name, state="stopped")
    stopped = store.info(name, logs=True)
    assert (stopped["exit_code"], "not permitted" in stopped["logs"]) == (0, False), stopped["logs"]


def learn(store, service, **options):
    serve_in_sandbox(store, service, 1, seccomp_mode="learn", **options)
    result = store.do("seccomp_policy", name="learned", from_sandbox="service")
    print(result["learned"])
    assert result["learned"]["allowed"] < result["learned"]["base_allowed"] / 2, result["policy"]["allowed"]
    return result["profile"]


def serve_under_podman(node, service, profile, rounds, tarball):
    podman.set_up(node, tarball, "service")
    node.write("/srv/profile.json", json.dumps(profile))
    flags = ["--detach", "--name=service", f"--user={service.user}", "--security-opt=seccomp=/srv/profile.json"]
    node.run([*podman.RUN, *flags, "service", "sh", "-c", service.command])
    try:

        def run(script):
            return node.run(["podman", "exec", "service", "sh", "-c", script], check=False)

        serve(service, run, rounds)
        assert "Operation not permitted" in run(NEVER_MADE).stderr
        node.run(["podman", "stop", "--time=60", "service"])
        assert node.sh("podman inspect --format '{{.State.ExitCode}}' service").strip() == "0"
    finally:
        node.run(["podman", "rm", "--force", "--time=0", "service"])


def test_podman_runs_a_service_under_its_exported_profile(own_node):
    with closing(Store(own_node, USER)) as store:
        profile = learn(store, HTTPD, image=store.image("busybox"))
        serve_in_sandbox(store, HTTPD, 1, image="busybox", seccomp="learned")
    serve_under_podman(own_node, HTTPD, profile, 1, artifacts.busybox_tarball())


@pytest.fixture(scope="module")
def services(node, user):
    with closing(Store(node, user)) as store:
        store.do("image", name="services", src=str(artifacts.debian_tarball(PACKAGES)), remote_src=True)
        yield store


@pytest.mark.thorough
@pytest.mark.parametrize("runtime", ["runc", "crun"])
@pytest.mark.parametrize("name", SERVICES)
def test_a_learned_policy_carries_its_service(services, name, runtime, request):
    options = {"image": "services", "runtime": runtime}
    profile = learn(services, SERVICES[name], recreate="always", **options)
    serve_in_sandbox(services, SERVICES[name], 20, seccomp="learned", **options)
    if (services.user, runtime) == (USER, "crun"):
        own_node = request.getfixturevalue("own_node")
        serve_under_podman(own_node, SERVICES[name], profile, 20, artifacts.debian_tarball(PACKAGES))
