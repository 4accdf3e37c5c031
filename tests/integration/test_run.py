import json
import os

import pytest

from tests.support.jobs import Jobs, running
from tests.support.node import USER


@pytest.fixture(scope="module")
def jobs(node, user):
    jobs = Jobs(node, user)
    yield jobs
    assert jobs.leftovers() == []


@pytest.fixture(scope="module")
def own(node):
    jobs = Jobs(node, USER)
    yield jobs
    assert jobs.leftovers() == []


def run(jobs, script, **options):
    return jobs.attempt("run", image="busybox", command=["sh", "-c", script], **options)


@pytest.mark.main_case(user="root")
def test_results_are_those_of_command_and_secrets_stay_out(jobs):
    script = 'wc -c; echo "${#KEY}" >&2; setsid sleep 7101 & exit 3'
    result = run(jobs, script, stdin="in-secret", env={"KEY": "env-secret"})
    assert (result["rc"], result["stdout"], result["stderr"]) == (3, "10", "10")
    assert (result["failed"], result["changed"], result["msg"]) == (True, True, "non-zero return code")
    assert "-secret" not in json.dumps(result)
    assert not running(jobs.node, "sleep 7101")


def test_binary_files_stream_and_the_output_appears_only_on_success(jobs):
    folder, data = jobs.node.new_folder(jobs.user), os.urandom(3_000_000)
    jobs.node.write(f"{folder}/in", data)
    jobs.node.sh('echo earlier >"$1/out"; chmod 640 "$1/out"', folder, user=jobs.user)
    files, out = {"stdin_file": f"{folder}/in", "stdout_file": f"{folder}/out"}, jobs.node.path(f"{folder}/out")

    assert run(jobs, "cat; exit 1", **files)["rc"] == 1
    assert "stdout_file_limit" in run(jobs, "yes", stdout_file_limit="1m", **files)["msg"]
    assert out.read_text() == "earlier\n"

    assert run(jobs, "cat", stdout_file_limit=len(data), **files)["stdout_file_size"] == len(data)
    assert (out.read_bytes(), out.stat().st_mode & 0o777) == (data, 0o640)
    assert sorted(os.listdir(out.parent)) == ["in", "out"]


@pytest.mark.main_case(user=USER)
def test_a_timeout_ends_the_whole_tree_and_keeps_the_output_so_far(jobs):
    result = run(jobs, "trap '' TERM; setsid sleep 7102 & echo begun; sleep 7102", timeout=1.5)
    assert (result["rc"], result["timed_out"], result["stdout"]) == (124, True, "begun")
    assert not running(jobs.node, "sleep 7102")


def test_captured_output_is_capped(own):
    result = run(own, r"printf '\377'; head -c 200000 /dev/zero | tr '\0' x; echo short >&2", output_limit="1k")
    assert (result["rc"], result["stdout"]) == (0, "\ufffd" + "x" * 1023)
    assert (result["stdout_truncated"], result["stderr_truncated"]) == (True, False)
    assert "output_limit" in json.dumps(result["warnings"])


def test_a_stdout_file_that_cannot_be_kept_still_gives_the_commands_result(own):
    folder = own.node.new_folder(USER)
    result = run(own, "mkdir /v/out; echo ran >&2", stdout_file=f"{folder}/out", volumes=[f"{folder}:/v"])
    assert (result["changed"], result["rc"], result["stderr"]) == (True, 125, "ran")
    assert f"{folder}/out" in result["msg"]


def test_a_stdout_file_in_a_drop_box(own):
    own.node.sh("install -d -m 1733 /srv/drop")
    assert run(own, "echo left", stdout_file="/srv/drop/out")["stdout_file_size"] == 5


def test_creates_removes_and_check_mode(own):
    folder = own.node.new_folder(USER)
    volume = {"volumes": [f"{folder}:/out"]}
    assert not run(own, "exit 1", removes=f"{folder}/*")["changed"]
    assert run(own, "touch /out/made", check_mode=True, **volume)["skipped"]
    assert run(own, "touch /out/made", check_mode=True, creates=f"{folder}/m*", **volume)["changed"]
    assert run(own, "touch /out/made", creates=f"{folder}/m*", **volume)["changed"]
    again = run(own, "exit 1", creates=f"{folder}/m*")
    assert (again["changed"], again["rc"]) == (False, 0)


def test_what_a_sandbox_left_in_a_volume_redirects_nothing(own):
    folder, private = own.node.new_folder(USER), own.node.new_folder(USER)
    own.node.sh('echo private >"$1/file"', private, user=USER)
    volume = {"volumes": [f"{folder}:/v"]}
    run(own, f"ln -s {private}/file /v/file; ln -s {private} /v/folder; mkfifo /v/pipe", **volume)
    for option, name, says in [
        ("stdin_file", "file", "symbolic link"),
        ("stdin_file", "pipe", "not a regular file"),
        ("stdout_file", "file", "symbolic link"),
        ("stdout_file", "folder/file", "symbolic link"),
    ]:
        assert says in run(own, "cat", **{option: f"{folder}/{name}"}, **volume)["msg"]
    assert "symbolic link" in run(own, "cat", stdin_file=f"{folder}/file")["msg"]
    assert own.node.path(f"{private}/file").read_text() == "private\n"


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"command": None}, "no command"),
        ({"command": ["nope"]}, "Cannot run the command 'nope'"),
        ({"timeout": 0}, "timeout is 0"),
        ({"stdin_file": "/absent"}, "/absent"),
        ({"stdout_file": "/etc/out"}, "Cannot write the stdout_file"),
        ({"stdout_file": "/dev/null"}, "not a regular file"),
    ],
)
def test_mistakes_are_named(own, options, says):
    assert says in own.refused("run", **{"image": "busybox", "command": ["true"], **options})


def test_in_a_playbook_with_and_without_async(node):
    common = {"image": "host", "state_dir": node.new_folder(USER)}
    play = node.controller(user=USER).tasks(
        [
            {"name": "later", "cordon.linux.run": {**common, "command": "echo later"}, "async": 300, "poll": 1},
            {
                "name": "now",
                "cordon.linux.run": {**common, "command": ["printf", r"a\n{\173 7 * 7 }}"]},
                "register": "now",
            },
            {"name": "shown", "debug": {"msg": "{{ now.stdout }}"}},
        ]
    )
    assert play["later"]["stdout"] == "later"
    assert play["now"]["stdout_lines"] == ["a", "{{ 7 * 7 }}"]
    assert play["shown"]["msg"] == "a\n{{ 7 * 7 }}"
