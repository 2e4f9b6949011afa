"""Importing a command with no more time and memory than it needs."""

import gc
import importlib
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec
from types import ModuleType

# SciPy's import touches every part of NumPy, and so loads a Fortran compiler's front end and a
# test framework. Deferred, each is still loaded by whoever really uses it.
_DEFERRED_IN_NUMPY = ("f2py", "testing", "polynomial")


def load_command(name: str) -> ModuleType:
    gc.disable()  # imports leave no garbage, and looking for it takes a fifth of their time
    try:
        numpy = importlib.import_module("numpy")
        for part in _DEFERRED_IN_NUMPY:
            _defer(numpy, part)
        return importlib.import_module(f"agent.commands.{name}")
    finally:
        gc.freeze()
        gc.enable()


def _defer(package: ModuleType, part: str) -> None:
    name = f"{package.__name__}.{part}"
    if name in sys.modules or (spec := find_spec(name)) is None or spec.loader is None:
        return
    spec.loader = LazyLoader(spec.loader)
    module = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    setattr(package, part, module)
