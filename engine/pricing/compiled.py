"""How per-trade code is compiled: without fastmath, so that every machine gives the same digits."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]
_F = TypeVar("_F", bound=Callable[..., object])


def compiled(function: _F) -> _F:
    # Nothing in these loops allocates, and counting references to a dozen arrays would double their cost.
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))
