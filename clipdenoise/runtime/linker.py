"""Making stored machine code callable, with LLVM and Numba's C helpers but not Numba's Python.

This is the one place that knows how Numba's code finds its helpers. It relies on Numba's internals, so it is
used only where it was tested. Elsewhere Numba's own cache serves, which costs half a second a run.
"""

import builtins
import ctypes
import os
import platform
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import llvmlite
from llvmlite import binding as llvm

#: The first and the last release of each under which tests/runtime has passed, on x86-64 Linux.
TESTED_NUMBA, TESTED_PYTHON = ((0, 61), (0, 68)), ((3, 11), (3, 14))


class MachineCode(NamedTuple):
    object_file: bytes
    #: The names of the function that takes Python's arguments, and of the variable for its environment.
    wrapper: str
    environment: str
    #: The names that it uses and does not define.
    needs: tuple[str, ...]
    #: The objects that it finds in its environment.
    constants: list[Any]


@cache
def is_tested() -> bool:
    release = re.search(rb'"version": "(\d+)\.(\d+)\.\d+"', _numba_version())
    numba = (int(release[1]), int(release[2])) if release else (0, 0)
    system = sys.platform, platform.machine(), getattr(sys, "abiflags", "")
    is_known = TESTED_NUMBA[0] <= numba <= TESTED_NUMBA[1] and system == ("linux", "x86_64", "")
    return is_known and TESTED_PYTHON[0] <= sys.version_info[:2] <= TESTED_PYTHON[1]


def link(code: MachineCode) -> Callable[..., Any] | None:
    try:
        engine, functions = _engine()
        environment = functions.Environment({"__name__": __name__})
        environment.consts.extend(code.constants)
    except (ImportError, AttributeError, TypeError, OSError, RuntimeError):
        return None
    if not all(map(llvm.address_of_symbol, code.needs)):  # LLVM would end the process.
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    wrapper, variable = map(engine.get_global_value_address, (code.wrapper, code.environment))
    if not (wrapper and variable):
        return None
    ctypes.c_void_p.from_address(variable).value = id(environment)
    return functions.make_function(sys.modules[__name__], "kernel", "", wrapper, environment, engine)


@cache
def toolchain() -> tuple[object, ...]:
    """All but the source that decides a kernel's code."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some systems.
        features = ""
    options = sorted(pair for pair in os.environ.items() if pair[0].startswith("NUMBA_"))
    options = [pair for pair in options if pair[0] != "NUMBA_CACHE_DIR"]
    numba = zlib.crc32(_numba_version())
    return sys.version, numba, llvmlite.__version__, llvm.get_host_cpu_name(), features, options


@cache
def _engine() -> tuple[Any, ModuleType]:
    """The engine that holds all linked code, and the module that makes Python functions of it."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)

    library, functions, memory = map(_extension, ("_helperlib", "_dynfunc", "core.runtime._nrt_python"))
    memory.memsys_use_cpython_allocator()
    helpers = library.c_helpers | functions.c_helpers
    symbols = {name: at for name, at in helpers.items() if not llvm.address_of_symbol(name)}  # Such as exp.
    symbols |= {f"numba_{name}": at for name, at in helpers.items()}
    symbols |= {name if name[0] == "_" else f"NRT_{name}": at for name, at in memory.c_helpers.items()}
    for name, each in vars(builtins).items():
        if isinstance(each, type) and issubclass(each, BaseException):
            symbols[f"PyExc_{name}"] = id(each)
    for name, address in (symbols | {"_Py_NoneStruct": id(None)}).items():
        llvm.add_symbol(name, address)
    return engine, functions


def _extension(name: str) -> ModuleType:
    """One of Numba's C modules, without the packages above it."""
    folder, name = _numba_folder().joinpath(*name.split(".")[:-1]), f"numba.{name}"
    if name in sys.modules:
        return sys.modules[name]
    if (spec := PathFinder.find_spec(name, [str(folder)])) is None:
        raise ImportError(name)
    module = module_from_spec(spec)
    sys.modules.pop(name, None)  # A later import of Numba then gets it in the usual way, with the same state.
    return module


def _numba_version() -> bytes:
    """Its file is read, since importing Numba is slow."""
    path = _numba_folder() / "_version.py"
    return path.read_bytes() if path.is_file() else b""


def _numba_folder() -> Path:
    spec = find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'")
    return Path(spec.origin).parent
