"""The benchmarks and the manual's tools, too slow to run here, use only names that exist."""

import ast
import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from tiledforest.parameters import Parameters

ROOT = Path(__file__).parents[1]
SCRIPTS = sorted([*ROOT.glob("benchmarks/*.py"), *ROOT.glob("docs/tools/*.py")])
OURS = {"tiledforest", *(script.stem for script in SCRIPTS)}


def imported(tree: ast.AST) -> dict[str, Any]:
    """What a script takes from this project, by its name there. A missing name raises."""
    names = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            modules = [getattr(node, "module", alias.name) for alias in node.names]
            if all(module.partition(".")[0] in OURS for module in modules):
                exec(ast.unparse(node), {}, names)
    return names


def resolved(node: ast.expr, names: dict[str, Any]) -> Any:
    """What an imported name or a module's attribute stands for; None for anything else."""
    if isinstance(node, ast.Attribute):
        owner = resolved(node.value, names)
        return getattr(owner, node.attr) if inspect.ismodule(owner) else None
    return names.get(node.id) if isinstance(node, ast.Name) else None


def faults(source: str) -> Iterator[str]:
    """The attributes that do not exist, and the arguments that a function does not take."""
    tree = ast.parse(source)
    names = imported(tree)
    for node in ast.walk(tree):
        try:
            if isinstance(node, ast.Attribute):
                resolved(node, names)
            elif isinstance(node, ast.Call) and inspect.isfunction(f := resolved(node.func, names)):
                places = [arg for arg in node.args if not isinstance(arg, ast.Starred)]
                keywords = {keyword.arg: None for keyword in node.keywords if keyword.arg}
                inspect.signature(f).bind_partial(*places, **keywords)
        except (AttributeError, TypeError) as error:
            yield f"line {node.lineno}: {error}"


@pytest.fixture(autouse=True)
def benchmarks_on_path(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.syspath_prepend(ROOT / "benchmarks")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_a_script_uses_only_what_exists(script: Path) -> None:
    assert not set(faults(script.read_text("utf-8")))
    importlib.import_module(script.stem)


@pytest.mark.parametrize("call", ["scenes.missing()", "scenes.synthetic(missing=1)"])
def test_a_name_that_is_gone_is_found(call: str) -> None:
    (fault,) = set(faults(f"import scenes\ndef main(): {call}"))
    assert "missing" in fault


def test_the_parameters_that_are_fitted_or_varied_exist() -> None:
    fitting, studies = map(importlib.import_module, ("fitting", "studies"))
    assert set(fitting.FITTED).union(*studies.VARIANTS.values()) <= set(Parameters._fields)
