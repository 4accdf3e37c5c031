"""Running the same module the warm way and the cold way, with the cold one as the oracle."""

import random

# Runs the code that it is given as the module's own, and returns `result`.
EVALUATE = """#!/usr/bin/python
from ansible.module_utils.basic import AnsibleModule
module = AnsibleModule({"code": {}})
names = {"result": None}
exec("import os, sys\\n" + module.params["code"], names)
module.exit_json(result=names["result"], warm=b"cordon-warm-python" in open("/proc/self/cmdline", "rb").read())
"""
SELF_PORTRAIT = """
import locale, resource, signal, threading, time
from ansible.module_utils.basic import AnsibleModule
command = ["sh", "-c", "env | sort; umask; ls /proc/self/fd; grep -e SigIgn -e SigBlk /proc/self/status"]
child = AnsibleModule({"code": {}}).run_command(command)
status = dict(line.split(":", 1) for line in open("/proc/self/status"))
result = {
    "ids": [os.getresuid(), os.getresgid(), sorted(os.getgroups())],
    "environment": dict(os.environ),
    "child": child,
    "cwd": os.getcwd(),
    "umask": os.umask(0),
    "limits": [resource.getrlimit(each) for each in range(15)],
    "status": {name: status.get(name) for name in ("CapEff", "CapBnd", "NoNewPrivs", "Seccomp", "SigIgn", "SigBlk")},
    "handlers": [str(signal.getsignal(each)) for each in (1, 2, 13, 15, 17)],
    "descriptors": sorted(os.listdir("/proc/self/fd")),
    "blocking": [os.get_blocking(fd) for fd in (0, 1, 2)],
    "stdin": sys.stdin.read(),
    "python": [sys.executable, sys.path[1:], str(sys.flags), sys.stdout.encoding, threading.active_count()],
    "payload": sorted(
        (name, f"{each.__file__} {each.__spec__.origin} {each.__loader__.archive}".replace(sys.path[0], ""))
        for name, each in sys.modules.items()
        if name.startswith("ansible") and ".zip/" in vars(each).get("__file__", "")
    ),
    "code": sys.modules["ansible.module_utils.basic"].AnsibleModule.warn.__code__.co_filename.replace(sys.path[0], ""),
    "locale": [locale.setlocale(locale.LC_ALL), time.tzname],
}
"""
LOAD_A_LIBRARY_THAT_ENDS_ALOUD = """
import ctypes
libc = ctypes.CDLL(None)
libc.strdup.restype = ctypes.c_void_p
ctypes.CDLL("libresolv.so.2")
libc["__cxa_atexit"](libc.puts, ctypes.c_void_p(libc.strdup(b"farewell")), None)
sys.exit(7)
"""
_ENDINGS = {
    "exit": "print('partial'); sys.stderr.write('said'); sys.exit(42)",
    "signal": "os.kill(os.getpid(), 9)",
    "open stream": "import __main__; __main__.f = open(1, 'w', closefd=False); __main__.f.write('late'); sys.exit(4)",
    "thread": "import threading; threading.Timer(0.2, print, ['waited for']).start(); sys.exit(5)",
    "at exit": "import atexit; atexit.register(print, 'last'); sys.exit(3)",
    "C stream": "import ctypes; ctypes.CDLL(None).puts(b'buffered'); sys.exit(6)",
    "C library": LOAD_A_LIBRARY_THAT_ENDS_ALOUD,
}
# Each writes one file, and leaves it to the end of the process to finish that.
_UNFINISHED_FILES = """
import atexit, concurrent.futures, json, logging, threading, time
def opened(name):
    stream = open("/tmp/ending " + name, "w")
    stream.write(name)
    return stream
in_module = opened("module")
in_cycle = type("Cycle", (), {})()
in_cycle.itself, in_cycle.stream = in_cycle, opened("cycle")
json.stream = opened("library")
sys.modules["ansible.module_utils.basic"].stream = opened("utility")
atexit.register(lambda: opened("handler").close())
threading.Timer(0.1, lambda: opened("thread").close()).start()
concurrent.futures.ThreadPoolExecutor().submit(lambda: (time.sleep(0.1), opened("pool").close()))
"""
_SURROUNDINGS = """
import importlib, platform, pwd, shlex, socket, tempfile
from ansible.module_utils import distro
def version(name):
    try:
        return importlib.import_module(name).version
    except ImportError:
        return None
result.update(
    names=[platform.node(), socket.gethostname(), distro.id(), pwd.getpwuid(0).pw_gecos],
    folders=[sorted(os.listdir(".")), tempfile.gettempdir()],
    libraries=[getattr(shlex, "edited", None), *map(version, ("installed", "of_user", "late"))],
    zone=time.strftime("%Z"),
    scheduling=[os.nice(0), sorted(os.sched_getaffinity(0)), open("/proc/self/oom_score_adj").read()],
)
"""
_ZONE = r"printf TZif; head -c 32 /dev/zero; printf '\0\0\0\1\0\0\0\4\0\0\0\0\0\0%s\0' Z$(printf %02d $n)"
# Scripts, with $n for a number that differs each time. A cold module can tell that each of these has run.
_CHANGES = {
    "hostname": "hostname renamed$n",
    "workdir made again": "d=$(realpath /work); while umount -l $d; do :; done; mv $d /was$n; mkdir $d $d/new$n",
    "workdir linked elsewhere": "mkdir /release$n; touch /release$n/in$n; ln -sfn /release$n /work",
    "workdir mounted over": "mount -t tmpfs over /work; touch /work/on$n",
    "a module in the workdir": "echo 'raise SystemExit' >/work/resource.py; touch /work/at$n; kill -KILL $warm",
    "library installed": "mkdir -p $site; echo version = $n >$site/installed.py; rm -rf $site/__pycache__/installed*",
    "user's library": "mkdir -p $user_site; echo version = $n >$user_site/of_user.py; rm -rf $user_site/__pycache__",
    "path that came late": "mkdir /late$n; echo version = $n >/late$n/late.py",
    "standard library edited": "echo edited = $n >>$stdlib/shlex.py",
    "time zone": f"rm -f /etc/localtime; ({_ZONE}) >/etc/localtime",
    "distribution": "rm -f /etc/os-release; echo ID=other$n >/etc/os-release",
    "account": "sed -i '1s/:0:0:[^:]*/:0:0:'name$n/ /etc/passwd",
    "group": "groupadd group$n; gpasswd --add root group$n",
}
# And these must leave no trace on either.
_MEDDLING = {
    "priority": "renice 5 $warm",
    "processors": "for pid in $warm; do taskset -p 1 $pid; done",
    "limits": "for pid in $warm; do prlimit --pid $pid --nofile=500; done",
    "memory score": "for pid in $warm; do echo 900 >/proc/$pid/oom_score_adj; done",
}
_PLACES = "import site, sysconfig; print(site.getsitepackages()[0], site.USER_SITE, sysconfig.get_path('stdlib'))"


def evaluate(store, sandbox, tasks, *arguments, **variables):
    controller = store.controller(**variables)
    (controller.folder / "library").mkdir()
    (controller.folder / "library/evaluate.py").write_text(EVALUATE)
    return controller.tasks(tasks, *arguments, sandbox=sandbox)


def code(name, text, **keywords):
    return {"name": name, "evaluate": {"code": text}, **keywords}


def _both_ways(name, text, **keywords):
    return [code(f"{way} {name}", text, vars={"cordon_warm": way == "warm"}, **keywords) for way in ("warm", "cold")]


def compare_endings(store, sandbox, python="/usr/bin/python3"):
    tasks = [task for name, text in _ENDINGS.items() for task in _both_ways(name, text, ignore_errors=True)]
    for task in _both_ways("files", _UNFINISHED_FILES):
        tasks += [task, {"name": f"after {task['name']}", "raw": "cd /tmp; tail ending*; rm ending*"}]
    run = evaluate(store, sandbox, tasks, ansible_python_interpreter=python)
    for name in _ENDINGS:
        warm, cold = ([run[f"{way} {name}"][key] for key in ("rc", "module_stdout")] for way in ("warm", "cold"))
        assert warm == ([4, "late"] if name == "open stream" else cold), (name, warm, cold)
    assert [run[f"warm C {each}"]["module_stdout"] for each in ("stream", "library")] == ["buffered\n", "farewell\n"]
    assert run["warm exit"]["module_stderr"] == run["cold exit"]["module_stderr"]
    warm, cold = (run[f"after {way} files"]["stdout_lines"] for way in ("warm", "cold"))
    assert run["warm files"]["warm"]
    # Cold, Python loses the first two and the open stream now and then, by the order in which it frees a cycle.
    assert {"module", "cycle", "library", "utility", "handler", "thread", "pool"} <= set(warm), warm
    assert {"library", "utility", "handler", "thread", "pool"} <= set(cold), cold


def start(store):
    name = store.start("debian", profile="system")
    store.sh(name, "mkdir /release; ln -s /release /work")
    store.do("sandbox", name=name, workdir="/work")
    return name


def compare_after_changes(store, sandbox, python, seed):
    """Every change comes at least once, in an order and in company that the seed chooses."""
    chance, scripts = random.Random(seed), {**_CHANGES, **_MEDDLING}
    steps = [[each] for each in scripts] + [chance.sample(sorted(scripts), 3) for _ in range(2)]
    chance.shuffle(steps)
    site, user_site, stdlib = store.sh(sandbox, f'{python} -c "{_PLACES}"').split()
    paths = " ".join(f"/late{number}" for number in reversed(range(len(steps))))
    store.sh(sandbox, f"mkdir -p {site}; printf '%s\\n' {paths} >{site}/late.pth")
    known = f"set -e; site={site} user_site={user_site} stdlib={stdlib} warm=$(pgrep -f 'cordon-warm-pytho[n]$')"
    tasks = _both_ways(-1, SELF_PORTRAIT + _SURROUNDINGS)
    for number, names in enumerate(steps):
        script = "; ".join(
            [known, f"n={number}", *(scripts[name] for name in sorted(names, key=_CHANGES.__contains__))]
        )
        tasks += [
            {"name": ", ".join(names), "raw": script, "vars": {"cordon_warm": False}},
            *_both_ways(number, SELF_PORTRAIT + _SURROUNDINGS),
        ]
    run = evaluate(store, sandbox, tasks, ansible_python_interpreter=python)
    for number, names in enumerate(steps):
        warm, cold, earlier = (run[name] for name in (f"warm {number}", f"cold {number}", f"cold {number - 1}"))
        unlike = {
            key: (each, warm["result"][key]) for key, each in cold["result"].items() if each != warm["result"][key]
        }
        assert (warm["warm"], cold["warm"], unlike) == (True, False, {}), (names, warm["warm"], unlike)
        assert (cold["result"] != earlier["result"]) == any(name in _CHANGES for name in names), names
