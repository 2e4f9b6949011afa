"""Data flows one way: agent wires drivers, drivers feed the estimator, which only computes."""

import ast
import functools
import graphlib

import pytest

from tests.needs import ROOT

ESTIMATOR_MAY_IMPORT = {
    *("estimator", "numpy", "scipy"),
    *("__future__", "abc", "bisect", "cmath", "collections", "copy", "dataclasses", "enum"),
    *("functools", "heapq", "itertools", "math", "operator", "statistics", "types", "typing"),
}
# I/O that needs no import of its own: built in, or part of NumPy and SciPy.
ESTIMATOR_MAY_NOT_CALL = {
    *("open", "print", "input", "__import__", "eval", "exec"),
    *("fromfile", "tofile", "genfromtxt", "loadtxt", "savetxt", "savez", "memmap"),
    *("np.load", "np.save", "loadmat", "savemat", "load_npz", "save_npz"),
}


def imported_packages(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.partition(".")[0]


def called_names(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            yield from (name, name.rpartition(".")[2])


def breaches(package, source):
    imported = set(imported_packages(source))
    if package == "estimator":
        calls = set(called_names(source))
        return (imported - ESTIMATOR_MAY_IMPORT) | (calls & ESTIMATOR_MAY_NOT_CALL)
    return imported & {"agent": {"tests"}, "drivers": {"agent", "tests"}}[package]


@pytest.mark.parametrize("package", ["agent", "drivers", "estimator"])
def test_package_keeps_the_rules(package):
    found = {
        str(path.relative_to(ROOT)): breaches(package, path.read_text(encoding="utf-8"))
        for path in (ROOT / package).rglob("*.py")
    }
    assert len(found) > 1
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("package", "source"),
    [
        ("estimator", "import time"),
        ("estimator", "from threading import Thread"),
        ("estimator", "def late():\n    import logging.handlers"),
        ("estimator", "from drivers.errors import InputError"),
        ("estimator", "print(state)"),
        ("estimator", "state.tofile(path)"),
        ("drivers", "from agent.errors import UsageError"),
        ("agent", "import tests.needs"),
    ],
)
def test_a_breach_is_seen(package, source):
    assert breaches(package, source)


def imported_modules(source):
    """Also those imported late, or only for types."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would hide from these checks"
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


@functools.cache
def sources():
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): (
            path.read_text(encoding="utf-8")
        )
        for package in ("agent", "drivers", "estimator")
        for path in (ROOT / package).rglob("*.py")
    }


def circle(sources):
    graph = {name: set(imported_modules(text)) - {name} for name, text in sources.items()}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_no_imports_run_in_a_circle():
    assert circle(sources()) is None


def test_a_circle_is_seen_behind_a_late_import():
    modules = {"p.a": "from p import b", "p.b": "def late():\n    from p.a import name"}
    assert set(circle(modules)) == {"p.a", "p.b"}


# An epoch's way. A folder may use only those before it, and the value types at the top.
ESTIMATOR_STAGES = (
    "models",
    "tdcp",
    "integrity",
    "odometry",
    "rtk",
    "factors",
    "smoother",
    "output",
)


def estimator_imports(module):
    """The second part of the names of our modules that this one imports."""
    names = (name.split(".") for name in imported_modules(sources()[module]))
    return {parts[1] for parts in names if parts[0] == "estimator" and len(parts) > 1}


def test_data_go_through_the_estimators_folders_in_one_direction():
    folders = {path.parent.name for path in (ROOT / "estimator").glob("*/__init__.py")}
    assert folders == {*ESTIMATOR_STAGES, "window", "integers"}
    for module in (name for name in sources() if name.startswith("estimator.")):
        place, imported = module.split(".")[1], estimator_imports(module)
        if place in ("window", "integers"):  # which know nothing of GNSS
            assert imported <= {place, "arrays", "gaussian"}, module
        elif place in ESTIMATOR_STAGES:
            assert not imported & {*ESTIMATOR_STAGES[ESTIMATOR_STAGES.index(place) + 1 :], "core"}
        elif place != "core":
            assert not imported & folders, module
