import json
import signal
import termios

import pytest

from tests.support.jobs import Jobs, running
from tests.support.node import USER, wait_until
from tests.support.stores import install_runsc

GIB = 1024**3


@pytest.fixture(scope="module")
def jobs(node):
    jobs = Jobs(node, USER)
    yield jobs
    jobs.close()


@pytest.fixture(scope="module", params=["runc", "crun", "runsc"])
def box(request, jobs):
    name = jobs.start(runtime=request.param, seccomp="strict")
    yield name
    jobs.output("rm", name)


def test_flags_reach_the_sandbox(node, user):
    jobs, folder = Jobs(node, user), node.new_folder(user)
    node.sh('mkdir "$1/a:b" "$1/near"; echo one >"$1/a:b/f"; echo two >"$1/near/f"', folder, user=user)
    odd = json.dumps({"src": f"{folder}/a:b", "dst": "/a", "read_only": True})
    flags = ["-v", odd, "--volume=near:/b:ro", "-e", "A=1=2", "--env", "B", "-u", "guest", "-w", "/a", "--nofile", "99"]
    script = "cat f /b/f -; echo $A $B $C $(id -u) $(ulimit -n) $0; echo oops >&2; exit 42"
    argv = ["env", "-C", folder, "B=mine", "C=no", jobs.program, "run", *flags, "busybox", "sh", "-c", script, "--json"]
    done = node.run(argv, user, check=False, input="in\n")
    assert (done.returncode, done.stdout, done.stderr) == (42, "one\ntwo\nin\n1=2 mine 1000 99 --json\n", "oops\n")
    assert jobs.leftovers() == []


def test_a_plain_run_avoids_the_slow_imports(jobs):
    argv = ["python3", "-IS", "-X", "importtime", jobs.program, "run", "busybox", "true"]
    imported = {line.split()[-1] for line in jobs.node.run(argv, USER).stderr.splitlines()}
    assert "cordon._sandbox.oneshot.oneshot" in imported
    assert not imported & {"typing", "locale", "shutil", "socket", "subprocess", "hashlib", "dataclasses", "threading"}


def test_a_gibibyte_streams_through_unchanged_in_constant_memory(jobs):
    script = f"""
        head -c 1048573 /dev/urandom >/tmp/block
        data() {{ yes /tmp/block | head -1025 | xargs cat 2>/dev/null | head -c {GIB}; }}
        data | time -f %M "$1" run --image busybox cat | cmp - <(data)
    """
    peak_kib = jobs.node.run(["bash", "-ec", script, "bash", jobs.program], USER).stderr.split()[-1]
    assert int(peak_kib) < 64 * 1024


@pytest.mark.parametrize("runtime", ["runc", "runsc"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.main_case(runtime="runc", number=signal.SIGINT)
@pytest.mark.main_case(runtime="runsc", number=signal.SIGTERM)
def test_run_forwards_signals(jobs, runtime, number):
    script = f"trap 'echo got; exit 9' {number.value}; echo ready; sleep 7201 & wait"
    with jobs.background("run", "--runtime", runtime, "busybox", "sh", "-c", script) as process:
        assert process.stdout.readline() == "ready\n"
        process.send(number)
        assert (process.stdout.read(), process.wait()) == ("got\n", 9)
    assert not running(jobs.node, "sleep 7201")


@pytest.mark.parametrize("runtime", ["runc", "crun"])
def test_ctrl_c_stops_a_script_that_waits_for_a_child(jobs, runtime):
    with jobs.on_terminal("run", "--runtime", runtime, "host", "bash", "-c", "sleep 7208; echo on") as terminal:
        wait_until(lambda: "sleep 7208" in running(jobs.node, "sleep 7208"))
        terminal.type("\x03")
        assert terminal.process.wait(60) == 130


def test_a_killed_run_takes_its_sandbox_along(jobs):
    with jobs.background("run", "busybox", "sh", "-c", "echo ready; sleep 7202") as process:
        process.stdout.readline()
        assert "sleep 7202" not in jobs.output("ps")
        (name,) = [line.split()[0] for line in jobs.output("ps", "--all").splitlines() if "sleep 7202" in line]
        process.send(signal.SIGKILL)
    wait_until(lambda: not running(jobs.node, "sleep 7202"))
    assert jobs.output("rm", name) == name


def test_a_reader_that_leaves_or_stalls(jobs):
    with jobs.background("run", "busybox", "yes", "7203") as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.wait(), process.stderr.read()) == (141, "")
    with jobs.background("run", "--timeout", "0.5", "busybox", "yes", "7203") as process:
        assert process.wait() == 124
    assert not running(jobs.node, "yes 7203")


@pytest.mark.parametrize("streams", ["<&- 2>&-", "0>/dev/null"], ids=["closed", "nohup"])
def test_unusable_standard_streams(jobs, streams):
    assert jobs.node.sh(f'"$1" run busybox sh -c "cat; echo done" {streams}', jobs.program, user=USER) == "done\n"


def test_insisting_ends_a_command_that_ignores_signals(jobs):
    with jobs.background("run", "busybox", "sh", "-c", "trap echo TERM; echo; while :; do sleep .01; done") as process:
        for _ in range(3):
            assert process.stdout.readline() == "\n"
            process.send(signal.SIGTERM)
        assert process.wait() == 143
    assert not running(jobs.node, "trap echo TERM")


def test_the_timeout_holds_while_cordon_is_suspended(jobs):
    with jobs.background("run", "--timeout", "1", "busybox", "sh", "-c", "echo; exec sleep 72$((7))") as process:
        process.stdout.readline()
        process.send(signal.SIGSTOP)
        wait_until(lambda: not running(jobs.node, "/dev/catatonit -- sh -c echo; exec sleep 72"))
        process.send_signal(signal.SIGCONT)  # nsenter stops with its child, and wakes it.
        assert process.wait() == 124


def test_json_keeps_the_output_before_a_timeout(jobs):
    done = jobs.cordon("run", "--json", "--timeout", "2", "busybox", "sh", "-c", "echo so far; exec sleep 30")
    assert (done.returncode, json.loads(done.stdout)["stdout"]) == (124, "so far\n")


def test_a_commands_own_128_is_not_taken_for_the_runtimes(jobs):
    assert jobs.cordon("run", "busybox", "sh", "-c", "echo fatal: failed to load x >&2; exit 128").returncode == 128


def test_a_failure_to_print_the_error_keeps_its_status(jobs):
    assert jobs.node.sh('"$1" --json logs absent >/dev/full || echo $?', jobs.program, user=USER) == "125\n"


@pytest.mark.parametrize(
    ("arguments", "status", "says"),
    [
        (["run", "busybox", "nope"], 127, "Cannot run the command 'nope'"),
        (["run", "busybox", "/etc/passwd"], 126, "Permission denied"),
        (["run", "absent", "true"], 125, "no image 'absent'"),
        (["run", "busybox"], 125, "no command"),
        (["run", "busybox", "--read-only", "true"], 125, "before the image"),
        (["run", "--timeout", "nan", "busybox", "true"], 125, "timeout is nan"),
        (["run", "-e", "UNSET", "busybox", "true"], 125, "not set"),
        (["run", "--\x1b[2J", "busybox", "true"], 125, r"--\x1b[2J"),
        (["run", "-it", "busybox", "sh"], 125, "gives no terminal"),
        (["run", "--grant", "paths", "--grant", "paths=/srv", "busybox", "true"], 125, "needs a value"),
        (["run", "--runtime", "runsc", "--runsc-flag=--platform=nope", "busybox", "true"], 125, "could not start"),
        (["run", "--runtime", "runsc", "--runsc-flag=--no-such-flag", "busybox", "true"], 125, "could not start"),
        (["logs", "absent"], 125, "no sandbox 'absent'"),
        (["rm", "../images"], 125, "not a valid sandbox name"),
        (["dance"], 125, "'dance' is not a command"),
    ],
)
def test_failures_have_their_status_and_a_message(jobs, arguments, status, says):
    done = jobs.cordon("--json", *arguments)
    assert (done.returncode, json.loads(done.stdout)["rc"]) == (status, status)
    assert says in done.stderr
    assert "\x1b" not in done.stderr


@pytest.mark.parametrize("command", ["run", "exec", "ps", "logs", "start", "stop", "rm", "check"])
def test_help(jobs, command):
    assert jobs.output(command, "--help").startswith(f"usage: cordon {command}")


def test_exec_on_pipes(jobs, box):
    script = "cat; echo $A $PWD $(id -u); test -t 0 || exit 5"
    done = jobs.cordon("exec", "--json", "-e", "A=1", "-w", "/etc", "-u", "guest", box, "sh", "-c", script, input="in ")
    assert (done.returncode, json.loads(done.stdout)["stdout"]) == (5, "in 1 /etc 1000\n")
    assert jobs.cordon("exec", box, "nope").returncode == jobs.cordon("exec", "-t", box, "nope").returncode == 127
    assert jobs.cordon("exec", "-w", "/absent", box, "true").returncode == 125
    assert jobs.output("exec", "-t", box, "wc", "-c", input="abc").endswith("3")
    with jobs.background("exec", box, "sh", "-c", "trap 'exit 9' TERM; echo ready; sleep 30 & wait") as process:
        process.stdout.readline()
        process.send(signal.SIGTERM)
        assert process.wait() == 9
    assert jobs.cordon("exec", "--timeout", "0.01", box, "sleep", "7204").returncode == 124
    wait_until(lambda: "sleep 7204" not in jobs.output("exec", box, "ps"))


def test_exec_on_a_terminal(jobs, box):
    # crun ignores the size in an exec, so there it is set a moment after the start.
    script = "until stty size 2>/dev/null | grep -q [1-9]; do :; done; echo $TERM $(stty size); exec sh"
    with jobs.on_terminal("exec", box, "sh", "-c", script) as terminal:
        terminal.expect(r"vt220 33 101[^#]*# ")
        assert not termios.tcgetattr(terminal.slave)[3] & termios.ICANON
        termios.tcsetwinsize(terminal.master, (40, 120))
        terminal.type("""sh -c 'until [ "$(stty size)" = "40 120" ]; do sleep .1; done; echo $((6*7)); sleep 7205'\n""")
        terminal.expect(r"42\r")
        terminal.type("\x03")
        terminal.expect("# ")
        terminal.type("exit 7\n")
        assert terminal.process.wait() == 7
        assert termios.tcgetattr(terminal.slave)[3] & termios.ICANON


def test_ps_logs_stop_start_and_rm(jobs):
    command = ["sh", "-c", "printf 'one\\n\x1b[2Jtwo\\n'; exec sleep 7206"]
    name = jobs.start(command=command, labels={"note": "a\x1b]0;b\x07\n\x9b\u202e"})

    def status():
        return [each["status"] for each in json.loads(jobs.output("ps", "--json")) if each["name"] == name]

    (row,) = [line for line in jobs.output("ps").split("\n") if line.startswith(name)]
    assert r"note=a\x1b]0;b\x07\n\x9b\u202e" in row
    assert row.isprintable()
    wait_until(lambda: jobs.output("logs", name) == "one\n\x1b[2Jtwo")
    with jobs.on_terminal("logs", "--tail", "1", name) as terminal:
        assert terminal.expect(".*two") == r"\x1b[2Jtwo"

    jobs.sh(name, "echo kept >/file")
    assert jobs.cordon("stop", name, "mistyped").returncode == 125
    assert status() == ["running"]
    assert [json.loads(jobs.output("stop", "--json", name))[0]["changed"] for _ in range(2)] == [True, False]
    assert status() == ["stopped"]
    assert "is not running: it was stopped" in jobs.run(name, "true").stderr
    jobs.output("start", name)
    assert jobs.sh(name, "cat /file") == "kept"
    jobs.output("rm", name)
    assert (status(), running(jobs.node, "sleep 7206")) == ([], [])
    assert jobs.cordon("rm", "--force", name).returncode == 0


def test_the_shared_copy_needs_no_store(own_node):
    assert not own_node.module("node_program")["failed"]
    own_node.add_user("bob", subordinate_ids=False)
    assert own_node.run(["cordon", "ps", "--json"], USER).stdout == "[]\n"
    assert own_node.run(["cordon", "run", "host", "id", "-u"], USER).stdout == "0\n"
    assert own_node.run(["cordon", "run", "--profile", "app", "host", "id", "-u"], USER).stdout != "0\n"
    assert json.loads(own_node.run(["cordon", "check", "--json"], USER).stdout)["ready"]
    unready = own_node.run(["cordon", "check"], "bob", check=False)
    assert (unready.returncode, unready.stdout.splitlines()[-1]) == (1, "For bob, default is not ready.")

    own_node.sh("rm -f /usr/bin/catatonit /usr/libexec/catatonit/catatonit /usr/libexec/podman/catatonit")
    install_runsc(own_node)
    for runtime in ("runc", "crun", "runsc"):
        done = own_node.run(["cordon", "run", "--runtime", runtime, "host", "nope"], USER, check=False)
        assert done.returncode == 127, done.stderr
