"""What a tree of the collection promises its users, as short statements that every later release must also make."""

import ast
import re
import subprocess
import sys

import yaml

_KINDS = ("modules", "connection", "become", "inventory", "filter", "lookup")
_PRINT_HELP = """
import sys
from plugins.module_utils._cli import main as cordon
from plugins.module_utils._jbox import main as jbox

for program, words in [(jbox, []), (cordon, []), *((cordon, [verb]) for verb in cordon._COMMANDS)]:
    print("\\0" + " ".join(["jbox" if program is jbox else "cordon", *words]), flush=True)
    try:
        program.main([*words, "--help"])
    except SystemExit:
        sys.stdout.flush()
"""


def promises(tree):
    return {*_plugins(tree), *_roles(tree), *_playbooks(tree), *_commands(tree)}


def demands(statements):
    """The options that must be given, each with what holds it."""
    found = (re.fullmatch(r"((.*) option \S+) is required", each) for each in statements)
    return {each[1]: each[2] for each in found if each}


def _plugins(tree):
    for path in (path for kind in _KINDS for path in (tree / "plugins" / kind).glob("[a-z]*.py")):
        name, texts = f"{path.parent.name} {path.stem}", _yaml_constants(path)
        options = {}
        for fragment in texts["DOCUMENTATION"].get("extends_documentation_fragment", []):
            if fragment.startswith("cordon.linux."):
                file, _, part = fragment.removeprefix("cordon.linux.").partition(".")
                shared = _yaml_constants(tree / f"plugins/doc_fragments/{file}.py")[part.upper() or "DOCUMENTATION"]
                options.update(shared.get("options") or {})
        for option, own in (texts["DOCUMENTATION"].get("options") or {}).items():
            options[option] = {**options.get(option, {}), **own}
        yield name
        yield from _options(name, options)
        yield from _results(name, texts.get("RETURN") or {})
    for group, members in yaml.safe_load((tree / "meta/runtime.yml").read_text())["action_groups"].items():
        yield from (f"group {group} has {member}" for member in members)


def _yaml_constants(path):
    assignments = (each for each in ast.walk(ast.parse(path.read_text())) if isinstance(each, ast.Assign))
    return {
        each.targets[0].id: yaml.load(each.value.value, yaml.CSafeLoader)
        for each in assignments
        if isinstance(each.value, ast.Constant) and "\n" in str(each.value.value)
        if getattr(each.targets[0], "id", "EXAMPLES") != "EXAMPLES"
    }


def _options(holder, options):
    for option, definition in options.items():
        if option.startswith("_"):  # An action plugin's word to its module, which overwrote a task's own.
            continue
        name = f"{holder} option {option}"
        yield name
        yield f"{name} is {'required' if definition.get('required') else 'optional'}"
        if "choices" not in definition:
            yield f"{name} takes any value"
        yield from (f"{name} has the {key} {definition[key]!r}" for key in ("type", "default") if key in definition)
        for key in ("choices", "aliases", "vars", "env", "ini"):
            yield from (f"{name} has among its {key} {_named(each)}" for each in definition.get(key, []))
        yield from _options(name, definition.get("suboptions") or definition.get("options") or {})


def _named(entry):
    return (entry.get("name") or f"{entry['section']}.{entry['key']}") if isinstance(entry, dict) else entry


def _results(holder, results):
    for result, definition in results.items():
        name = f"{holder} result {result}"
        yield f"{name} has the type {definition.get('type')}"
        yield from _results(name, definition.get("contains", {}))


def _roles(tree):
    for path in tree.glob("roles/*/meta/argument_specs.yml"):
        for entry, spec in yaml.safe_load(path.read_text())["argument_specs"].items():
            name = f"role {path.parts[-3]}/{entry}"
            yield name
            yield from _options(name, spec.get("options", {}))


def _playbooks(tree):
    """Each lists its variables in its comments."""
    for path in tree.glob("playbooks/*.yml"):
        comments = "\n".join(re.findall("^#.*", path.read_text(), re.MULTILINE))
        yield f"playbook {path.stem}"
        yield from (f"playbook {path.stem} reads {name}" for name in re.findall(r"\bcordon_\w+", comments))


def _commands(tree):
    done = subprocess.run([sys.executable, "-Bc", _PRINT_HELP], cwd=tree, capture_output=True, text=True, check=True)
    for command, _, text in (each.partition("\n") for each in done.stdout.split("\0")[1:]):
        yield command
        for flags in re.findall(r"^  (-.*?)(?:  |$)", text, re.MULTILINE):
            yield from (f"{command} takes {flag}" for flag in re.findall(r"(?<!\S)--?\w[\w-]*", flags))
        yield from (f"{command} exits with {status}" for status in re.findall(r"^  (\d+) ", text, re.MULTILINE))
