"""Small tools for writing kernels as CasADi expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import casadi as ca
import numpy as np

Expr = Any  # a CasADi matrix, or a number
Fields = dict[str, Expr]


class Layout:
    """Named fields in one flat row of floats, for numpy and for CasADi alike."""

    def __init__(self, **sizes: int) -> None:
        self.sizes = sizes
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, size in sizes.items():
            self._slices[name] = slice(self.size, self.size + size)
            self.size += size

    @classmethod
    def of(cls, dtype: np.dtype[Any]) -> Layout:
        """Of a table whose fields are made of floats. A kernel must not read any other."""
        return cls(**{name: dtype[name].itemsize // 8 for name in dtype.names or ()})

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def at(self, name: str) -> int:
        """The column of a field of size one."""
        return int(self._slices[name].start)

    def symbols(self, name: str) -> tuple[Expr, Fields]:
        """A symbolic row, and its fields."""
        row = ca.SX.sym(name, self.size)
        return row, self.fields(row)

    def fields(self, row: Expr) -> Fields:
        return {field: row[where] for field, where in self._slices.items()}

    def pack(self, fields: Mapping[str, Expr]) -> Expr:
        return ca.densify(ca.vertcat(*(ca.vec(ca.SX(fields[name])) for name in self.sizes)))


def subroutine(name: str, inputs: list[Expr], outputs: list[Expr]) -> ca.Function:
    """A function that stays a call in the generated C, so that its code is reused.

    A kernel that is written out in full is too long for the processor's instruction cache.
    """
    dense = [ca.densify(ca.SX(output)) for output in outputs]
    return ca.Function(name, inputs, dense, {"never_inline": True, "cse": True})


def switch(
    name: str, inputs: list[Expr], outputs: list[Expr], otherwise: list[Expr]
) -> ca.Function:
    """(condition, *inputs) -> `outputs` if the condition holds, and else `otherwise`."""
    branches = subroutine(name, inputs, outputs), subroutine(f"no_{name}", inputs, otherwise)
    return ca.Function.if_else(f"maybe_{name}", *branches)


def conditional(
    name: str, inputs: list[Expr], outputs: list[Expr], otherwise: list[Expr]
) -> Callable[..., list[Expr]]:
    """A `switch` for SX, which by itself would work out both branches and then pick one."""
    return _as_call(switch(name, inputs, outputs, otherwise))


def folded(step: ca.Function, first: Expr, items: Expr) -> Expr:
    """The state after `step`, (state, item) -> state, has met each column of `items`."""
    states = step.mapaccum(items.shape[1], {"base": -1})
    symbols = states.mx_in()
    return _as_call(ca.Function("folded", symbols, [states(*symbols)[:, -1]]))(first, items)[0]


def _as_call(function: ca.Function) -> Callable[..., list[Expr]]:
    symbols = function.mx_in()
    kept = ca.Function(
        f"call_{function.name()}", symbols, function.call(symbols), {"never_inline": True}
    )
    return lambda *arguments: kept.call([ca.SX(each) for each in arguments], False, True)


def pick(mask: Expr, when_one: Expr, when_zero: Expr) -> Expr:
    """A choice without a branch. Exact, provided that both sides are finite."""
    return mask * when_one + (1 - mask) * when_zero


def smallest(column: Expr) -> Expr:
    return _in_pairs(ca.fmin, column)


def largest(column: Expr) -> Expr:
    return _in_pairs(ca.fmax, column)


def total(column: Expr) -> Expr:
    return _in_pairs(ca.plus, column)


def _in_pairs(combine: Callable[[Expr, Expr], Expr], column: Expr) -> Expr:
    """A tree, not a chain, so that the processor can take several steps at once."""
    while column.numel() > 1:
        half = column.numel() // 2
        odd = [column[-1]] * (column.numel() % 2)
        column = ca.vertcat(combine(column[:half], column[half : 2 * half]), *odd)
    return column


def cross(a: Expr, b: Expr) -> Expr:
    return a[0] * b[1] - a[1] * b[0]


def unit(angle: Expr) -> Expr:
    return ca.vertcat(ca.cos(angle), ca.sin(angle))


def rotated(vector: Expr, direction: Expr) -> Expr:
    """`vector`, turned by the angle of the unit vector `direction`."""
    return ca.vertcat(
        direction[0] * vector[0] - direction[1] * vector[1],
        direction[1] * vector[0] + direction[0] * vector[1],
    )


def length(vector: Expr) -> Expr:
    """The norm, kept off zero so that its derivative exists."""
    return ca.sqrt(ca.sumsqr(vector) + 1e-18)


def upper(matrix: Expr) -> Expr:
    """The upper triangle of a symmetric matrix, row by row."""
    size = matrix.shape[0]
    return ca.vertcat(*(matrix[i, j] for i in range(size) for j in range(i, size)))


def symmetric(triangle: Expr) -> Expr:
    """The matrix whose `upper` is `triangle`."""
    size = {1: 1, 3: 2, 6: 3}[triangle.numel()]
    matrix = ca.SX(size, size)
    places = ((i, j) for i in range(size) for j in range(i, size))
    for index, (i, j) in enumerate(places):
        matrix[i, j] = matrix[j, i] = triangle[index]
    return matrix


def inverse(matrix: Expr) -> Expr:
    """Of a positive definite matrix, by elimination, which stays accurate when it is stiff."""
    pivot = 1 / matrix[0, 0]
    if matrix.shape[0] == 1:
        return pivot
    column = matrix[1:, 0] * pivot
    rest = inverse(matrix[1:, 1:] - column @ matrix[0, 1:])
    edge = -rest @ column
    return ca.blockcat(pivot - ca.dot(column, edge), edge.T, edge, rest)
