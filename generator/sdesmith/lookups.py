"""The operations that read a table. The first argument of each is the table's address, which is a parameter."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import sympy as sp
from sympy.utilities.lambdify import implemented_function

from .operations import Course, Operation, Spelling, Type

_HEADER = "sds_lookup.h"


def _in_c(name: str, arity: int, **traits: Any) -> Operation:
    scalar = f"sds_scalar_{name}({', '.join(['{}'] * arity)})"
    return Operation(name, (Type.NUMBER,) * arity, c=Spelling(f"sds_{name}", scalar, header=_HEADER), **traits)


# (table, axis, u): the number of the cell that holds u. And a number that changes only where the table's slope jumps.
CELL, BEND = (_in_c(name, 3, course=Course.MONOTONE) for name in ("table_cell", "table_bend"))
# (table, axis, its argument, the other, travel): how far the table may leave the polynomial of its present cell
MISS = _in_c("table_miss", 5)
# (table, and for each axis: the cell, the argument, and the order of the derivative)
_PIECES = {1: _in_c("table_piece", 4), 2: _in_c("table_patch", 7)}


class _Form(sp.Function):  # type: ignore[misc]
    """Prints as vol(t, S), and its derivatives as D01[vol](t, S)."""

    orders: tuple[int, ...]
    operation: Operation

    def fdiff(self, argindex: int = 1) -> sp.Expr:
        orders = tuple(order + (axis == argindex - 2) for axis, order in enumerate(self.orders))
        return sp.S.Zero if argindex == 1 or max(orders) > 3 else looked_up(orders, *self.args)

    def _sympystr(self, printer: Any) -> str:
        table, *arguments = map(printer._print, self.args)
        name = f"D{''.join(map(str, self.orders))}[{table}]" if any(self.orders) else table
        return f"{name}({', '.join(arguments)})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        table, *arguments = map(printer._print, self.args)
        orders = f"^{{({','.join(map(str, self.orders))})}}" * any(self.orders)
        text = rf"{{{table}}}{orders}\left({', '.join(arguments)}\right)"
        return text if exp is None else f"{{{text}}}^{{{exp}}}"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return looked_up, (self.orders, *self.args)


def looked_up(orders: tuple[int, ...], table: sp.Expr, *arguments: sp.Expr) -> sp.Expr:
    """In SymPy: a table's derivative of these orders."""
    form = lookup(orders).form
    assert form is not None
    return form(table, *arguments)


@cache
def lookup(orders: tuple[int, ...]) -> Operation:
    form: Any = type(f"table_{''.join(map(str, orders))}", (_Form,), {"orders": orders})
    form.operation = Operation(
        form.__name__,
        (Type.NUMBER,) * (1 + len(orders)),
        form=form,
        on_arrays=lambda table, *arguments: table(*arguments, derivative=orders),
        expansion=partial(_in_steps, orders),
    )
    operation: Operation = form.operation
    return operation


def with_tables(tables: Mapping[str, Any]) -> Callable[[sp.Basic], sp.Basic]:
    """Puts in functions that `subs` and `lambdify` evaluate: vol(t, S) for a table, vol_01(t, S) for a derivative."""

    @cache  # lambdify takes only one function of a name
    def function(name: str, orders: tuple[int, ...]) -> Any:
        suffix = f"_{''.join(map(str, orders))}" * any(orders)
        return implemented_function(name + suffix, partial(_evaluated, tables[name], orders))

    def implemented(call: _Form) -> sp.Expr:
        return function(call.args[0].name, call.orders)(*call.args[1:])

    return lambda value: value.replace(lambda part: isinstance(part, _Form), implemented) if tables else value


def _evaluated(table: Any, orders: tuple[int, ...], *arguments: Any) -> Any:
    return table(*arguments, derivative=orders)


def orders_of(op: Operation) -> tuple[int, ...] | None:
    """None unless it is a `lookup`."""
    return getattr(op.form, "orders", None)


def _in_steps(orders: tuple[int, ...], do: Any, table: Any, *arguments: Any) -> Any:
    """The search is apart, so that a value and its derivatives share it."""
    by_axis = [(do(CELL, table, float(axis), u), u, float(orders[axis])) for axis, u in enumerate(arguments)]
    return do(_PIECES[len(orders)], table, *(value for values in by_axis for value in values))
