"""Records what a release offers, and finds what has since been lost.

At a release, run ``python tests/interface.py tests/released/VERSION.txt``. A record has a line for
each name, member and command. A parameter that ends in ``=`` is optional.

    plantwatch:Detector.contribute(self, data, method=, **options)
    plantwatch:Scores.ratio
    $ plantwatch info MODEL --json
"""

import dataclasses
import inspect
import re
import sys
from pathlib import Path
from pkgutil import resolve_name

import typer

from plantwatch.cli.app import app

PUBLIC_PAGE = Path(__file__).parent.parent / "docs" / "api" / "index.md"


def public_names():
    """Return each public module's names, as the manual lists them."""
    rows = re.findall(r"^\| `(plantwatch[\w.]*)` \| (.*)", PUBLIC_PAGE.read_text("utf-8"), re.M)
    return {module: re.findall(r"`(\w+)`", names) for module, names in rows}


def commands(group=None, name="plantwatch"):
    """Return each command, with its arguments in capitals and then its options."""
    group = group or typer.main.get_command(app)
    arguments, options = [], []
    for parameter in group.params:
        if parameter.param_type_name == "argument":
            arguments.append(parameter.name.upper())
        else:
            options += [*parameter.opts, *parameter.secondary_opts]
    found = {name: arguments + sorted(options)}
    for word, command in getattr(group, "commands", {}).items():
        found |= commands(command, f"{name} {word}")
    return found


def parameters(function):
    """Return the parameters in order, as a record writes them. None if it is not a function."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in signature.parameters.values()
    ]
    return re.findall(r"[^(), ]+", str(inspect.Signature(bare)).replace("=0", "="))


def members(kind):
    """Return the public members and fields that plantwatch gives a class, inherited ones too."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("plantwatch")]
    names = {name for base in ours for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    # scikit-learn puts its own set_..._request methods on a subclass.
    return {name for name in names if not re.match(r"_|set_\w+_request", name)}


def record(offered):
    """Return the lines of a record of the `offered` names, which are given by module."""
    values = {f"{m}:{n}": resolve_name(f"{m}:{n}") for m, names in offered.items() for n in names}
    classes = [value for value in values.values() if inspect.isclass(value)]
    lines, described = [], set()
    for path, value in values.items():
        lines.append(_line(path, value))
        if inspect.isclass(value) and value not in described:
            described.add(value)
            bases = [base for base in value.__mro__[1:] if base in classes]
            for name in sorted(members(value)):
                line = _line(name, getattr(value, name, None))
                inherited = any(
                    name in members(base) and line == _line(name, getattr(base, name, None))
                    for base in bases
                )
                if not inherited:
                    lines.append(f"{path}.{line}")
            if bases:
                parent = next(p for p, v in values.items() if v is bases[0])
                lines.append(f"{path} < {parent}")
    return lines + [" ".join(["$", name, *words]) for name, words in commands().items()]


def _line(path, value):
    found = parameters(value)
    return path if found is None else f"{path}({', '.join(found)})"


def losses(line, commands_now):
    """Return what no longer holds of one line of a record."""
    if line.startswith("$ "):
        return _command_losses(line.split()[1:], commands_now)
    path, bracket, old = line.partition("(")
    try:
        if " < " in line:
            return [] if issubclass(*map(resolve_name, line.split(" < "))) else ["lost its base"]
        module, _, name = path.partition(":")
        name, _, member = name.partition(".")
        value = resolve_name(f"{module}:{name}")
        if member and not bracket and member in members(value):
            return []  # a field without a default is no attribute of its class
        value = getattr(value, member) if member else value
    except (ImportError, AttributeError):
        return ["is gone"]
    if not bracket:
        return []
    new = parameters(value)
    return ["cannot be called"] if new is None else call_losses(re.findall(r"[^, )]+", old), new)


def call_losses(old, new):
    """Return why a call that fitted the `old` parameters may not fit the `new` ones."""
    found = []
    before, now = _positional(old), _positional(new)
    if now[: len(before)] != before:
        found.append("changed its positional parameters")
    names = {word.rstrip("=") for word in new}
    for word in old:
        if word.startswith("*") and word != "*":
            if not any(w != "*" and w.count("*") == word.count("*") for w in new):
                found.append(f"lost {word}")
        elif word not in ("*", "/") and word.rstrip("=") not in names:
            found.append(f"lost {word.rstrip('=')}")
    return found + [f"now needs {word}" for word in new if word.isidentifier() and word not in old]


def _positional(words):
    end = next((i for i, word in enumerate(words) if word.startswith("*")), len(words))
    return [word.rstrip("=") for word in words[:end] if word != "/"]


def _command_losses(words, commands_now):
    name = " ".join(word for word in words if word.islower() and word[0] != "-")
    if name not in commands_now:
        return ["is gone"]
    now = commands_now[name]
    found = [f"lost {word}" for word in words if word[0] == "-" and word not in now]
    # An argument's name is not typed, so only their number matters.
    if sum(word[0].isupper() for word in now) < sum(word[0].isupper() for word in words):
        found.append("lost an argument")
    return found


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit("Name one new file, such as tests/released/VERSION.txt.")
    Path(sys.argv[1]).write_text("\n".join(record(public_names())) + "\n", "utf-8", newline="\n")
