"""All that needs Numba itself. It is imported only when a kernel is not in the cache."""

import dis
import shutil
from collections.abc import Callable
from functools import cache
from types import CodeType, FunctionType
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from clipdenoise.errors import UsageError
from clipdenoise.runtime import compiled
from clipdenoise.runtime.cache import folder_for_numba
from clipdenoise.runtime.compiled import Kernel
from clipdenoise.runtime.lanes import Memory, Value, VectorCode
from clipdenoise.runtime.linker import MachineCode

settings: Any = config  # Its names are made at run time.


def compile_kernel(
    function: Callable[..., Any], arguments: tuple[Any, ...]
) -> tuple[Callable[..., Any], MachineCode | None]:
    """The kernel for such arguments, and its code, unless this release of Numba keeps that elsewhere."""
    _announce()
    dispatcher, signature = _jitted(function), tuple(map(numba.typeof, arguments))
    dispatcher.compile(signature)
    try:
        result = dispatcher.overloads[signature]
        module = llvm.parse_assembly(result.library.get_llvm_str())
        names = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        return dispatcher, MachineCode(
            result.library.serialize_using_object_code()[2][0],
            result.fndesc.llvm_cpython_wrapper_name,
            result.fndesc.env_name,
            tuple(name for name in names if not name.startswith("llvm.")),
            list(result.environment.consts),
        )
    except (AttributeError, LookupError, TypeError, RuntimeError):
        return dispatcher, None


def through_numbas_cache(function: Callable[..., Any], arguments: tuple[Any, ...], kinds: object) -> Any:
    """The kernel for such arguments, by Numba's public interface alone."""
    if folder := folder_for_numba(function, kinds):
        if not any(folder.rglob("*.nbi")):
            _announce()
        chosen, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            dispatcher = _jitted(function, cache=True)
            dispatcher.compile(tuple(map(numba.typeof, arguments)))
            return dispatcher
        except Exception:  # Damage and full disks give any type. An error of the kernel's own comes again.
            shutil.rmtree(folder, ignore_errors=True)
        finally:
            settings.CACHE_DIR = chosen
    _announce()
    (dispatcher := _jitted(function)).compile(tuple(map(numba.typeof, arguments)))
    return dispatcher


def _announce() -> None:
    if settings.DISABLE_JIT:
        raise UsageError("NUMBA_DISABLE_JIT is set, but the filters run only as compiled code: unset it")
    while compiled.before_compiling:
        compiled.before_compiling.pop()()


def has_wide_vectors() -> bool:
    """Whether one register holds all the lanes, on the CPU that Numba compiles for."""
    chosen = settings.CPU_FEATURES
    return "+avx512f" in (codegen.get_host_cpu_features() if chosen is None else chosen)


def _jitted(function: Callable[..., Any], **options: Any) -> Any:
    """A copy of `function` that sees Numba's forms of the kernels and the vector code that it calls."""
    names = dict(function.__globals__)
    for name in _globals_of(function.__code__):
        if isinstance(callee := names.get(name), Kernel):
            names[name] = _callee(callee.function)
        elif isinstance(callee, VectorCode):
            names[name] = _intrinsic(callee.function)
    copy = FunctionType(function.__code__, names, function.__name__)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.njit(copy, **options)


@cache
def _callee(function: Callable[..., Any]) -> Any:
    return _jitted(function, no_cpython_wrapper=True)


def _globals_of(code: CodeType) -> set[str]:
    """With those of its comprehensions."""
    own = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return own.union(*(_globals_of(each) for each in code.co_consts if isinstance(each, CodeType)))


@cache
def _intrinsic(function: Callable[..., None]) -> Any:
    def typed(typing_context: Any, *argument_types: Any) -> Any:
        kinds = [types.unliteral(kind) for kind in argument_types]

        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> None:
            builder.function.attributes.alignstack = 64  # Or spilled vectors straddle cache lines and pages.
            arguments: list[Memory | Value] = []
            for kind, code in zip(kinds, cgutils.unpack_tuple(builder, packed[0]), strict=True):
                if isinstance(kind, types.Array):
                    start = context.make_array(kind)(context, builder, code).data
                    arguments.append(Memory(builder, start, context.get_data_type(kind.dtype)))
                else:
                    arguments.append(Value(builder, code))
            function(*arguments)

        return types.void(types.StarArgTuple.from_types(kinds)), emit

    return intrinsic(typed)
