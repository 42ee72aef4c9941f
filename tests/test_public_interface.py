"""Nothing that a release offered is lost, and the manual says exactly what is public."""

import ast
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import interface
import numpy as np
import pytest

import plantwatch as pw
from plantwatch.common import moved
from plantwatch.modelfile import FORMAT_VERSION
from plantwatch.models import PCA
from plantwatch.scoring.prepared import PreparedRows

ROOT = Path(__file__).parent.parent
RECORDS = sorted((ROOT / "tests" / "released").glob("*.txt"))
PUBLIC = interface.public_names()


def section(title):
    return interface.PUBLIC_PAGE.read_text("utf-8").split(f"\n## {title}\n")[1].split("\n## ")[0]


def fresh_python(code):
    """Old names must work before anything else has imported their modules."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_nothing_that_a_release_offered_is_lost(record):
    commands, lines = interface.commands(), record.read_text("utf-8").splitlines()
    assert [(line, loss) for line in lines for loss in interface.losses(line, commands)] == []


def test_a_new_record_holds():
    commands, lines = interface.commands(), interface.record(PUBLIC)
    assert RECORDS and "plantwatch.models:PCA < plantwatch:Detector" in lines
    assert [line for line in lines if interface.losses(line, commands)] == []


@pytest.mark.parametrize(
    ("line", "loss"),
    [
        ("plantwatch.absent:load", "is gone"),
        ("plantwatch:absent", "is gone"),
        ("plantwatch:Scores.absent", "is gone"),
        ("plantwatch:Detector.alpha(self)", "cannot be called"),
        ("plantwatch:load(path, *, absent=)", "lost absent"),
        ("plantwatch:load(path, **options)", "lost **options"),
        ("plantwatch:load(path=)", "now needs path"),
        ("plantwatch:save(path, detector)", "changed its positional parameters"),
        ("plantwatch:Table < plantwatch:Detector", "lost its base"),
        ("$ plantwatch absent", "is gone"),
        ("$ plantwatch fleet train --absent", "lost --absent"),
        ("$ plantwatch info MODEL OTHER", "lost an argument"),
    ],
)
def test_each_kind_of_loss_is_seen(line, loss):
    assert interface.losses(line, interface.commands()) == [loss]


def test_a_call_may_gain_optional_parameters():
    assert interface.call_losses(["a", "b", "*", "c="], ["a", "b=", "d=", "*", "e=", "c="]) == []


def test_the_manual_lists_all_that_a_package_exports():
    roots = [pw, importlib.import_module("plantwatch.models")]
    found = (m for root in roots for m in pkgutil.walk_packages(root.__path__, f"{root.__name__}."))
    for name in {module.name for module in found if module.ispkg} | set(PUBLIC):
        module = importlib.import_module(name)
        listed = PUBLIC.get(name, [])
        assert sorted(listed) == sorted(getattr(module, "__all__", listed)), name
        assert [each for each in listed if not hasattr(module, each)] == [], name


def test_the_reference_has_each_public_name_once():
    paths = []
    for page in (ROOT / "docs" / "api").glob("*.md"):
        text = page.read_text("utf-8")
        rows = re.findall(r"^\| `(\w+)` \| `(plantwatch[\w.]*)` \|", text, re.M)
        built = re.findall(r"^::: ([\w.]+)\.(\w+)$", text, re.M)
        assert [(module, name) for name, module in rows] == built, page.name
        paths += built
    assert [(module, name) for module, name in paths if name not in PUBLIC[module]] == []

    def identity(module, name):
        return id(pkgutil.resolve_name(f"{module}:{name}"))

    public = {identity(module, name): name for module in PUBLIC for name in PUBLIC[module]}
    assert sorted(name for _, name in paths) == sorted(public.values())


def test_the_manuals_examples_import_only_what_is_public():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    text = "".join(page.read_text("utf-8") for page in pages)
    code = "\n".join(re.findall(r"^```python\n(.*?)^```", text, re.M | re.S))
    used = {("plantwatch", name) for name in re.findall(r"(?<![\w.])pw\.(\w+)", code)}
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("plantwatch"):
            used |= {(node.module, alias.name) for alias in node.names}
    private = {(m, n) for m, n in used if n not in PUBLIC.get(m, []) and f"{m}.{n}" not in PUBLIC}
    assert private == set()


def test_the_manual_lists_every_command():
    listed = re.findall(r"`([a-z][a-z ]*)`", section("Command line"))
    commands = set(interface.commands()) - {"plantwatch", "plantwatch fleet"}
    assert {f"plantwatch {name}" for name in listed} == commands


def test_the_manual_lists_the_output_columns_and_the_format(cli):
    cli("demo", ".")
    rows = re.findall(r"^\| \[(\w+)\].*? \| (.*)", section("Output columns"), re.M)
    listed = {table: re.findall(r"`(\w+)`", columns) for table, columns in rows}

    def header(name):
        return Path(name).read_text("utf-8-sig").splitlines()[0].split(",")

    statistics = [name + end for name in pw.load("model.pw").limits_ for end in ("", "_limit")]
    assert [name for name in header("scores.csv") if name not in statistics] == listed["Scores"]
    assert header("events.csv") == listed["Events"]
    assert f", format {FORMAT_VERSION} |" in section("File formats")


@pytest.mark.parametrize(("old", "new"), moved.MODULES.items())
def test_an_old_module_is_the_new_one(old, new):
    before, now = (importlib.import_module(f"plantwatch.{name}") for name in (old, new))
    assert now.__name__ == now.__spec__.name == f"plantwatch.{new}"
    if hasattr(before, "__path__"):  # a package has taken the old name, and stands in for it
        own = [n for n, v in vars(now).items() if getattr(v, "__module__", "") == now.__name__]
        assert [n for n in own if n[0] != "_" and getattr(before, n) is not getattr(now, n)] == []
    else:
        assert before is now


@pytest.mark.parametrize(
    "code",
    [
        "from plantwatch.scoring import Targets, score_files",
        "from plantwatch import limits; limits.t2_limit",
        "import plantwatch as pw; assert pw.errors.PlantwatchError is pw.PlantwatchError",
        "import plantwatch.limits; plantwatch.limits.t2_limit",
        "from plantwatch.studies import reactor; assert 'simulations' in reactor.__name__",
        "import pickle; pickle.loads(b'cplantwatch.scores\\nScores\\n.')",
    ],
)
def test_old_imports_work_in_a_new_process(code):
    fresh_python(code)


def test_names_that_never_were_are_still_refused():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("plantwatch.absent")
    assert not hasattr(pw, "absent")
    assert not hasattr(pw.scoring, "absent")


CLASSES = {"PreparedRows": PreparedRows, "Detector": pw.Detector, "History": pw.History}
CLASSES["DetectorState"] = pw.Detector
RENAMED = [(CLASSES.get(k), *pair) for k, names in moved.MEMBERS.items() for pair in names.items()]


@pytest.mark.parametrize(("kind", "old", "new"), RENAMED)
def test_overriding_either_name_of_a_member_overrides_both(kind, old, new):
    assert hasattr(kind, old)
    for name in (old, new):
        child = type("Child", (kind,), {name: lambda self: "overridden"})
        grandchild = type("Grandchild", (child,), {})
        assert getattr(grandchild, old) is getattr(grandchild, new) is vars(child)[name]


def test_the_engine_calls_a_hook_that_has_its_old_name():
    calls = []

    class Old(PCA):
        def course(self, *arguments):
            calls.append(arguments)
            return super().course(*arguments)

    rows = np.random.default_rng(0).normal(size=(300, 3))
    detector = Old(components=1).fit(rows)
    calls.clear()
    detector.score(rows)
    assert calls
