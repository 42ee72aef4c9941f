"""The source keeps to its floors, and the checks that say so can fail."""

import graphlib
import json
import pkgutil
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from plantwatch.common import pages

ROOT = Path(__file__).parent.parent
LINT = "from importlinter.cli import lint_imports_command; lint_imports_command()"
GRAPH = """
import grimp, json
graph = grimp.build_graph("plantwatch", cache_dir=None)
print(json.dumps({m: sorted(graph.find_modules_directly_imported_by(m)) for m in graph.modules}))
"""


@pytest.fixture
def package(tmp_path):
    """A copy of the three source folders, laid out as they are once installed."""
    package = tmp_path / "plantwatch"
    sources = {"monitor": package, "models": package / "models", "cli": package / "cli"}
    for source, target in sources.items():
        shutil.copytree(ROOT / source, target, ignore=shutil.ignore_patterns("__pycache__"))
    return package


def run(package, code, *arguments):
    """A new process finds the copy, where this one would find the installed package."""
    command = [sys.executable, "-X", "utf8", "-c", code, *arguments]
    return subprocess.run(command, cwd=package.parent, capture_output=True, encoding="utf-8")


def lint(package):
    shutil.copy(ROOT / "pyproject.toml", package.parent)
    return run(package, LINT, "--no-cache")


def imports(package):
    return json.loads(run(package, GRAPH).stdout)


def plant(package, file, code):
    with (package / file).open("a", encoding="utf-8") as source:
        source.write(f"\n{code}\n")


def test_the_floors_hold(package):
    done = lint(package)
    assert done.returncode == 0, done.stdout + done.stderr


def test_no_modules_import_each_other_in_a_circle(package):
    graph = imports(package)
    assert len(graph) == len(list(package.rglob("*.py")))
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    ("planted", "rule"),
    [
        ({"models/pca.py": "def late():\n    from ..cli import app"}, "lower floors"),
        ({"tables/table.py": "if TYPE_CHECKING:\n    from .. import detector"}, "lower floors"),
        ({"maths/limits.py": "from ..tables import table"}, "lower floors"),
        ({"stray.py": ""}, "lower floors"),
        ({"cli/app.py": "from ..models import pca"}, "through the registry"),
        ({"cli/a.py": "from . import b", "cli/b.py": "from . import a"}, "within a part"),
    ],
    ids=["late", "type-only", "same floor", "no floor", "models", "circle"],
)
def test_a_planted_import_breaks_its_rule(package, planted, rule):
    for file, code in planted.items():
        plant(package, file, code)
    done = lint(package)
    assert done.returncode == 1
    assert f"{rule} BROKEN" in done.stdout


def test_a_planted_circle_through_a_package_is_found(package):
    plant(package, "models/pca.py", "def late():\n    from . import Dynamic")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(package)).prepare()


def test_few_files_lie_loose():
    assert len(list((ROOT / "monitor").glob("*.py"))) <= 10


def test_the_contributors_page_has_the_floors_and_real_paths():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    floors = [
        floor.split(" | ") for floor in settings["tool"]["importlinter"]["contracts"][0]["layers"]
    ]
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    rows = re.findall(r"^\| \d+ \| (.*?) \|", page, re.M)
    assert [re.findall(r"`(\w+)`", row) for row in rows] == floors
    paths = re.findall(r"`((?:monitor|models|cli|tests|\.ci)/[\w./]*)`", page)
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_every_page_behind_the_door_exists():
    for function in pages._PAGES.values():
        assert callable(pkgutil.resolve_name(f"plantwatch.reports.{function}"))
