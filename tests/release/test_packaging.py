"""pyproject.toml against the source. `make test-installs` tries real installations."""

import ast
import importlib.metadata
import re
import sys
import tomllib

import setuptools
from support.manual import ROOT

SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())
SOURCES = [path for part in ("codec", "datasets", "pipeline") for path in (ROOT / part).rglob("*.py")]


def names(requirements):
    return {re.match(r"[\w-]+", each.replace("_", "-").lower())[0] for each in requirements}


def imported():
    """The distributions that the source imports, at the top of a module or later."""
    modules = set()
    for node in (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.Import):
            modules |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            modules.add(node.module.partition(".")[0])
    owners = importlib.metadata.packages_distributions()
    return names(owners.get(module, [module])[0] for module in modules - sys.stdlib_module_names - {"jirei"})


def test_every_import_is_declared_and_every_base_dependency_is_imported():
    base, extras = names(SETTINGS["project"]["dependencies"]), SETTINGS["project"]["optional-dependencies"]
    for_users = names(each for extra in extras.keys() - {"test", "fuzz", "lint"} for each in extras[extra])
    assert base <= imported() <= base | for_users


def test_a_wheel_would_hold_every_package(monkeypatch):
    monkeypatch.chdir(ROOT)
    found = setuptools.Distribution({"script_name": "setup.py"})
    found.parse_config_files()
    found.set_defaults()
    assert set(found.packages) >= {".".join(["jirei", *path.parent.relative_to(ROOT).parts]) for path in SOURCES}
