"""How per-trade code is compiled: without fastmath, so that every machine gives the same digits.

Numba caches a compiled function on disk, and notices changes to that function's own file only. The cached
code also contains the functions and constants that it takes from other files, so after an update it could
run the old rules. Each function is therefore cached under a name with a checksum of all that it can reach.
"""

from collections.abc import Callable, Iterator
from hashlib import blake2b
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., object])


def inlined(function: _F) -> _F:
    """Compiles a part of the per-trade loop into its caller. A call would cost as much as its work."""
    return compiled(function, inline="always")


def merged(function: _F) -> _F:
    """Does what `inlined` does, for a part that is passed to the loop as an argument."""
    return compiled(function, forceinline=True)


def compiled(function: _F, **options: object) -> _F:
    # Nothing in these loops allocates, and counting references to a dozen arrays would double their cost.
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False}
    reached = repr([options, *_reachable(function.__globals__, set())])
    function.__qualname__ += f"_{blake2b(reached.encode(), digest_size=8).hexdigest()}"
    return cast(_F, numba.njit(cache=True, **options)(function))


def _reachable(names: dict[str, Any], visited: set[str]) -> Iterator[object]:
    """Yields a module's constants and compiled functions, and those of the engine's modules that it uses."""
    if not names["__name__"].startswith("engine.") or names["__name__"] in visited:
        return
    visited.add(names["__name__"])
    for name, value in names.items():
        if isinstance(value, ModuleType):
            yield from _reachable(vars(value), visited)
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            yield name, _instructions(value.py_func.__code__), value.py_func.__defaults__, value.targetoptions
            yield from _reachable(value.py_func.__globals__, visited)
        elif isinstance(value, np.ndarray):
            yield name, value.tobytes()
        elif isinstance(value, int | float | tuple | np.generic | np.dtype):
            yield name, value


def _instructions(code: CodeType) -> object:
    constants = [_instructions(item) if isinstance(item, CodeType) else item for item in code.co_consts]
    return code.co_code, code.co_names, code.co_varnames, constants
