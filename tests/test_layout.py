"""Imports and data flow one way, and every public name has a docstring with an example."""

import ast
from pathlib import Path

import pytest

import scipy_nl_ext

PACKAGE = Path(scipy_nl_ext.__file__).parent
LAYERS = [
    *("plots", "problems", "_frontends", "roots", "minimizers", "_parametric", "_constrained"),
    *("_fitting", "_steps", "_equations", "_minimisation", "_scipy_first", "_blocks"),
    *("_derivatives", "_linalg", "_core"),
]
KINDS = ["_equations", "_fitting", "_minimisation"]

#: The only functions that may set an attribute of an object that they were handed.
MAY_WRITE = {
    "_core/publishing.py::publish": "gives a function its name and docstring",
    "_linalg/matrices.py::canonical": "narrows the indices of a matrix that its caller gives away",
    "_linalg/direct/klu.py::_configure": "sets the options in its own block of KLU's settings",
    "_minimisation/objective.py::gradient": "stores the gradient in its sample",
}


def modules(folder=PACKAGE):
    return [(path, ast.parse(path.read_text(encoding="utf-8"))) for path in folder.rglob("*.py")]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    for path, tree in modules(PACKAGE / layer):
        depth = len(path.relative_to(PACKAGE).parts)
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                targets = (
                    [node.module.partition(".")[0]] if node.module else [a.name for a in node.names]
                )
                assert all(LAYERS.index(target) >= LAYERS.index(layer) for target in targets), path


def test_the_package_imports_itself_by_relative_names_only():
    """The test above would not see any other."""
    for path, tree in modules():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "scipy_nl_ext" not in ast.unparse(node), path


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_solve_has_the_same_parts(kind):
    parts = {"settings", "problem", "solve", "driver", "verdict", "result"}
    assert parts <= {path.stem for path in (PACKAGE / kind).glob("*.py")}


def foreign_writes(function):
    """The attributes that it sets on its arguments, their aliases, or a part of its own object."""
    handed = {node.arg for node in ast.walk(function.args) if isinstance(node, ast.arg)} - {"self"}
    for node in ast.walk(function):
        for name, value in bindings(node):
            if isinstance(name, ast.Name) and owner(value) in (*handed, "self"):
                handed.add(name.id)
    for node in ast.walk(function):
        if isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
            if owner(node) in handed or not isinstance(node.value, ast.Name):
                yield ast.unparse(node)
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in (
            "setattr",
            "object.__setattr__",
        ):
            yield ast.unparse(node)


def bindings(node):
    """The targets that a statement binds, each with where its value comes from."""
    if isinstance(node, ast.AnnAssign | ast.NamedExpr):
        yield node.target, node.value
    elif isinstance(node, ast.For):
        yield node.target, node.iter
    elif isinstance(node, ast.Assign):
        for target in node.targets:
            if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                yield from zip(target.elts, node.value.elts, strict=False)
            else:
                yield target, node.value


def owner(node):
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return getattr(node, "id", None)


def test_nothing_writes_to_what_it_was_handed():
    writes = [
        f"{path.name}: {function.name} sets {written}"
        for path, tree in modules()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        and f"{path.relative_to(PACKAGE).as_posix()}::{function.name}" not in MAY_WRITE
        for written in foreign_writes(function)
    ]
    assert writes == []


@pytest.mark.parametrize(
    ("line", "found"),
    [
        ("system.nit += 1", True),
        ("self.system.driver.nit = 0", True),
        ("a, b = self.system, 1; a.nit = b", True),
        ("a: object = system.workspace; a.nit = 0", True),
        ("(a := system.workspace); a.nit = 0", True),
        ("a = system[0]; a.nit = 0", True),
        ("for point in system.points: point.norm = 0", True),
        ("setattr(system, 'nit', 0)", True),
        ("self.nit = system.nit", False),
        ("result = Result(); result.nit = 0", False),
    ],
)
def test_the_search_for_writes(line, found):
    function = ast.parse(f"def f(self, system):\n {line}").body[0]
    assert bool(list(foreign_writes(function))) == found


@pytest.mark.parametrize("module", ["", "roots", "minimizers", "problems", "plots"])
def test_public_names_have_examples(module):
    module = getattr(scipy_nl_ext, module, scipy_nl_ext)
    for name in module.__all__:
        value = getattr(module, name)
        if callable(value) and value.__module__.startswith("scipy_nl_ext"):
            assert ">>>" in value.__doc__, name


def test_a_docstring_gives_the_defaults_of_its_method():
    assert "``memory=20``, ``line_search='armijo'``" in scipy_nl_ext.roots.broyden1.__doc__
