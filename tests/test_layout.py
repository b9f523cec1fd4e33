"""Imports run one way."""

import ast
import re
from pathlib import Path

import essplan

PACKAGE = Path(essplan.__file__).parent
# A package imports only from itself and from those above it.
LAYERS = (
    "model",
    "_core",
    "solvers",
    "powerflow",
    "engines",
    "scenarios",
    "problem",
    "io",
    "benders",
    "execution",
    "validation",
    "assessment",
    "planning",
    "export",
    "report",
    "sweeps",
    "areas",
    "api",
    "cli",
)
RANK = {package: rank for rank, package in enumerate(LAYERS)}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Constant) and re.fullmatch(r"essplan(\.\w+)+", str(node.value)):
            names = [node.value] if node.value.split(".")[1] in RANK else []  # as for import_module
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("essplan."))


def test_a_layer_imports_only_from_those_before_it():
    wrong = []
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if layer not in ("__init__", "__main__"):
            allowed = {part for part in RANK if RANK[part] <= RANK[layer]} | {"__version__"}
            wrong += [
                f"{path.relative_to(PACKAGE)} imports {part}" for part in set(imported_parts(path)) - allowed
            ]
    assert wrong == []
