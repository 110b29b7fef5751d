"""A column with few distinct values, such as dates or names, stored so that each is handled only once."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

T = TypeVar("T")
U = TypeVar("U")


class Coded(Sequence[T]):
    """Row n has the value `values[codes[n]]`. Every value is used, and a value may be listed twice."""

    def __init__(self, values: Sequence[T], codes: NDArray[np.integer[Any]]) -> None:
        self.values, self.codes = values, codes

    @staticmethod
    def of(items: Sequence[U]) -> "Coded[U]":
        if isinstance(items, Coded):
            return items
        codes = {item: code for code, item in enumerate(dict.fromkeys(items))}
        return Coded(list(codes), np.fromiter(map(codes.__getitem__, items), np.intp, len(items)))

    @staticmethod
    def repeated(value: U, count: int) -> "Coded[U]":
        return Coded([value] if count else [], np.zeros(count, np.intp))

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator[T]:
        return map(self.values.__getitem__, self.codes.tolist())

    def __getitem__(self, row: Any) -> Any:
        return self.values[self.codes[row]]

    def map(self, change: Callable[[T], U]) -> "Coded[U]":
        return Coded([change(value) for value in self.values], self.codes)

    def array(self, dtype: DTypeLike) -> NDArray[Any]:
        return np.array(self.values, dtype).take(self.codes)
