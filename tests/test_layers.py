import ast

import pytest

from tests.support import ROOT

FORBIDDEN = {
    "function_spaces": {"sensitivity", "studies", "matplotlib", "typer", "rich", "xarray"},
    "sensitivity": {"studies", "matplotlib", "typer", "rich", "xarray"},
    "studies": set(),
}


def nodes(package):
    for path in (ROOT / package).rglob("*.py"):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


@pytest.mark.parametrize("package", FORBIDDEN)
def test_imports_run_one_way(package):
    imported = {}
    for path, node in nodes(package):
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0]: path for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported[(node.module or "").split(".")[0]] = path
    assert "numpy" in imported
    forbidden = FORBIDDEN[package] | {"tests", "benchmarks", "hopsy", "emcee"}
    assert not {name: path for name, path in imported.items() if name in forbidden}


@pytest.mark.parametrize("package", FORBIDDEN)
def test_no_text_is_evaluated(package):
    calls = [
        (path, ast.unparse(node.func))
        for path, node in nodes(package)
        if isinstance(node, ast.Call)
    ]
    evaluators = {"eval", "exec", "sympify", "parse_expr", "lambdify", "query"}
    assert calls
    assert not [call for call in calls if call[1].rpartition(".")[2] in evaluators]
