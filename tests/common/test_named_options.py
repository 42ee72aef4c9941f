"""Each option that a message of the library names is one that its reader can give."""

import ast
import inspect
import re
from functools import cache
from pathlib import Path

import pytest
import typer.main

import plantwatch as pw
from plantwatch import Detector, read_table
from plantwatch.balances import Reconciler
from plantwatch.cli.app import app
from plantwatch.common.messages import on_command_line, option
from plantwatch.file_scoring import score_files
from plantwatch.fleet.tasks import run_jobs
from plantwatch.live.watcher import Watcher
from plantwatch.sources.opening import Origin
from plantwatch.studies.comparison import compare
from plantwatch.studies.drivers import find_drivers
from plantwatch.studies.exploration import explore
from plantwatch.studies.verification import verify
from plantwatch.tables.options import Options, check_options

SOURCE = Path(__file__).parents[2] / "monitor"
# For each part that is checked: the functions and the commands through which a user reaches it.
# A file goes by the longest path that it lies in.
REACHED_BY = {
    "balances": ([Reconciler], ["reconcile", "watch"]),
    "common": ([], []),
    "diagnosis": ([pw.EventRule.described], ["score", "watch"]),
    "events": ([], []),
    "file_scoring": ([score_files], ["score"]),
    "live": ([score_files], ["score"]),
    "fleet": ([run_jobs], ["fleet train", "fleet score"]),
    "signals": ([], []),
    "simulations": ([], []),
    "sources": ([Watcher, Origin, read_table], ["watch"]),
    "studies": ([compare], ["compare"]),
    "studies/drivers": ([find_drivers], ["drivers"]),
    "studies/exploration": ([explore], ["explore"]),
    "studies/verification": ([verify], ["verify"]),
    "tables": ([read_table], ["convert", "train", "score"]),
}
# What ``of=`` may name, and the command that a sentence on it is about if that is another one.
OTHER_FUNCTIONS = {
    "score_files": (score_files, ["score"]),
    "read_table": (read_table, None),
    "fit": (Detector.fit, ["train"]),
}
NO_KEYWORD = {("sources/mqtt.py", "state")}  # Python has no way to this message
FILES = sorted(
    name
    for name in (path.relative_to(SOURCE).as_posix() for path in SOURCE.rglob("*.py"))
    if name.startswith(tuple(REACHED_BY))
)


def parsed(file):
    return ast.parse((SOURCE / file).read_text(encoding="utf-8"))


def option_calls(tree, name="option"):
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [call for call in calls if getattr(call.func, "id", "") == name]


@cache
def flags_of(command):
    found = typer.main.get_command(app)
    for word in command.split():
        found = found.commands[word]
    return {flag for each in found.params for flag in (*each.opts, *each.secondary_opts)}


def faults(file, tree):
    """Yield what is wrong with the options that a file's messages name."""
    functions = (n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef | ast.AsyncFunctionDef))
    in_time = {call for each in functions for line in each.body for call in option_calls(line)}
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    given = {each.value for call in option_calls(tree) for each in call.keywords}
    # The first form that `either` is given is for the command line alone.
    given |= {node for call in option_calls(tree, "either") for node in ast.walk(call.args[0])}
    for node in set(ast.walk(tree)) - docstrings - given:
        text = node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""
        if file != "common/messages.py" and (flag := re.search(r"(?<![\w-])--[a-z][\w-]*", text)):
            yield f"{flag[0]} is spelled out"
    for call in option_calls(tree):
        if call not in in_time:
            yield f"{ast.unparse(call)} runs on import"
        if isinstance(call.args[0], ast.Constant):  # the others are the fields of `Options`
            yield from _unknown(file, call)


def _unknown(file, call):
    keyword, value = (getattr(each, "value", None) for each in [*call.args, None][:2])
    value = value if isinstance(value, str | int) else None
    named = {each.arg: each.value.value for each in call.keywords}
    functions, commands = REACHED_BY[max(filter(file.startswith, REACHED_BY), key=len)]
    if "of" in named:
        function, others = OTHER_FUNCTIONS[named["of"]]
        functions, commands = [function], others or commands
    keywords = {name for each in functions for name in inspect.signature(each).parameters}
    if keyword not in keywords and (file, keyword) not in NO_KEYWORD:
        yield f"{keyword} is no keyword"
    with on_command_line():
        flag = option(keyword, value, **named).split()[0]
    yield from (f"{each} has no {flag}" for each in commands if flag not in flags_of(each))
    if keyword in vars(Options()) and not str(value).isupper():  # FLAG stands for any flag
        check_options({keyword: value})


def test_messages_name_only_options_that_exist():
    found = [f"{file}: {fault}" for file in FILES for fault in faults(file, parsed(file))]
    assert found == []
    assert sum(len(option_calls(parsed(file))) for file in FILES) > 100


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("def f(): return 'Give --decimal comma.'", ["--decimal is spelled out"]),
        ("ADVICE = option('test')", ["option('test') runs on import"]),
        ("def f(): return option('keep')", ["keep is no keyword"]),
        ("def f(): return option('history')", ["compare has no --history"]),
        ("def f(): 'As --keep.'; return option('start', flag='--from', of='read_table')", []),
    ],
)
def test_that_check_can_fail(code, expected):
    assert list(faults("studies/trials.py", ast.parse(code))) == expected
