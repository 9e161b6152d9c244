"""Writes SymPy's matrix expressions, indexed sums and complex numbers as the text of an array expression."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.matrices.expressions import MatrixSlice
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from ...errors import ModelError, brief
from ..names import Namesakes, normalised, spelled
from ..printer import ATOM, POWER, PRODUCT, SUM, Printer, to_text
from .values import Shape

Axes = dict[sp.Basic, range]  # each index, and its values. Its axis in the result is its position here.
_ON_COMPLEX = {sp.conjugate: "conj", sp.re: "re", sp.im: "im", sp.arg: "angle"}


def array_text(
    value: Any,
    shapes: Mapping[str, Shape | None],
    place: str,
    functions: Collection[str] = (),
    met: Namesakes | None = None,
) -> str:
    """`shapes` has every name, with None where its shape is not known yet."""
    if isinstance(value, complex | np.complexfloating):
        real, imaginary = (to_text(part, (), place) for part in (value.real, value.imag))
        return f"{real} + {imaginary}j"
    if isinstance(value, sp.MatrixBase):
        value = sp.ImmutableMatrix(value)
    if not isinstance(value, sp.Basic):
        return to_text(value, shapes, place, functions, met)
    return _ArrayPrinter(shapes, place, functions, met or Namesakes()).whole(value)


def _indices(value: sp.Basic) -> set[sp.Basic]:
    """An Idx counts as one thing."""
    if isinstance(value, sp.Idx | sp.Symbol):
        return {value}
    return set().union(*map(_indices, value.args))


def _free_indices(value: sp.Basic) -> set[sp.Basic]:
    if isinstance(value, sp.Indexed):
        return set().union(*map(_indices, value.indices))
    found = {value} if isinstance(value, sp.Idx) else set().union(*map(_free_indices, value.args))
    return found - set(value.variables) if isinstance(value, sp.Sum) else found


class _ArrayPrinter(Printer):
    def __init__(self, shapes: Mapping[str, Shape | None], place: str, functions: Collection[str], met: Namesakes):
        super().__init__(shapes, place, functions, met)
        self.shapes, self.axes = shapes, Axes()
        self.stand_ins: dict[sp.Basic, str] = {}

    def whole(self, value: sp.Basic) -> str:
        self.axes = {index: self._range(index, value) for index in sorted(_free_indices(value), key=str)}
        if getattr(value, "is_Matrix", False) and value.shape[1] == 1:
            return f"{self.builtin('ravel')}({self.text(value)})"
        return self.text(value)

    def _refuse(self, cause: str) -> ModelError:
        return ModelError(f"{self.place}: {cause}")

    def _whole_number(self, value: sp.Basic) -> int:
        if not sp.sympify(value).is_Integer:
            raise self._refuse(f"the length or index {value} is not a whole number. Put one in its place.")
        return int(value)

    def _shape(self, base: sp.Basic) -> Shape:
        name = normalised(base.name)
        if name not in self.shapes:
            raise self._refuse(f"{name!r} is not declared. Make it a state, a noise or a parameter.")
        own = self.shapes[name]
        return tuple(map(self._whole_number, base.shape or ())) if own is None else own

    def _range(self, index: sp.Basic, value: sp.Basic) -> range:
        if isinstance(index, sp.Idx) and index.upper is not None and index.upper.is_Integer:
            return range(int(index.lower), int(index.upper) + 1)
        uses = [
            (used != index, length)
            for each in value.atoms(sp.Indexed)
            for used, length in zip(each.indices, self._shape(each.base), strict=False)
            if index in _indices(used)
        ]
        if not uses:
            raise self._refuse(f"the range of the index {index} is not known. Make it with Idx('{index}', length).")
        return range(min(uses)[1])

    def form(self, value: sp.Basic) -> tuple[str, int]:
        if value in self.stand_ins:
            return self.stand_ins[value], ATOM
        if value in self.axes:
            own = self.axes[value]
            return self._along(f"{self.builtin('arange')}({own.start}, {own.stop})", [value]), ATOM
        if value is sp.I:
            return "1j", ATOM
        if type(value) in _ON_COMPLEX:
            return self.call(_ON_COMPLEX[type(value)], value.args)
        if isinstance(value, sp.IndexedBase):
            return spelled(normalised(value.name)), ATOM
        if isinstance(value, sp.Indexed):
            return self._indexed(value), ATOM
        if isinstance(value, sp.Sum):
            return self._sum(value)
        if isinstance(value, sp.Trace):
            return self.call("trace", value.args)
        if isinstance(value, MatrixElement):
            return (
                f"{self.text(value.parent, ATOM)}[{', '.join(str(self._whole_number(i)) for i in value.args[1:])}]",
                ATOM,
            )
        return self._matrix(value) if getattr(value, "is_Matrix", False) else super().form(value)

    # Matrices, which all have two dimensions here

    def _matrix(self, value: sp.Basic) -> tuple[str, int]:
        shape = tuple(map(self._whole_number, value.shape))
        if isinstance(value, sp.MatrixSymbol):
            name, own = spelled(normalised(value.name)), self._shape(value)
            if own != shape and (len(own) > 1 or np.prod(own) != max(shape) or min(shape) > 1):
                raise self._refuse(
                    f"the shapes do not fit: the MatrixSymbol {name} is {shape}, and the model's is {own}."
                )
            return name if self.shapes[value.name] == shape else f"{self.builtin('reshape')}({name}, {shape})", ATOM
        if isinstance(value, sp.MatrixBase):
            return f"[{', '.join('[' + ', '.join(map(self.text, row)) + ']' for row in value.tolist())}]", ATOM
        if isinstance(value, sp.MatAdd):
            return " + ".join(map(self.text, value.args)), SUM
        if isinstance(value, sp.MatMul):
            scalars, matrices = value.as_coeff_matrices()
            texts = [self.text(matrix, POWER) for matrix in matrices]
            return f"{self.text(scalars, POWER)}*({' @ ('.join(texts)}{')' * len(texts)}", PRODUCT
        if isinstance(value, sp.MatPow) and value.exp.is_Integer and 0 < value.exp < 20:
            return " @ ".join([self.text(value.base, POWER)] * int(value.exp)), PRODUCT
        if isinstance(value, sp.HadamardProduct):
            return "*".join(self.text(arg, POWER) for arg in value.args), PRODUCT
        if isinstance(value, sp.HadamardPower):
            return self.power(*value.args)
        if isinstance(value, sp.Transpose | sp.Adjoint):
            turned = self.call("transpose", value.args)[0]
            return f"{self.builtin('conj')}({turned})" if isinstance(value, sp.Adjoint) else turned, ATOM
        if isinstance(value, ElementwiseApplyFunction):
            self.stand_ins[value.function.variables[0]] = self.text(value.expr, ATOM)
            return self.form(value.function.expr)
        if isinstance(value, MatrixSlice):
            slices = (":".join(str(self._whole_number(part)) for part in each) for each in value.args[1:])
            return f"{self.text(value.parent, ATOM)}[{', '.join(slices)}]", ATOM
        if isinstance(value, sp.Identity):
            return f"{self.builtin('eye')}({shape[0]})", ATOM
        if isinstance(value, sp.ZeroMatrix | sp.OneMatrix):
            return f"{self.builtin('ones' if isinstance(value, sp.OneMatrix) else 'zeros')}({shape})", ATOM
        raise self._refuse(f"{brief(value)} is not supported. Work it out, and give it as a parameter.")

    # Indices

    def _along(self, text: str, indices: list[sp.Basic]) -> str:
        """An array with an axis for each of these indices, ready to broadcast against the others."""
        if indices == list(self.axes)[len(self.axes) - len(indices) :]:
            return text
        if indices != [index for index in self.axes if index in indices]:
            text = f"{self.builtin('transpose')}({text})"
        shape = tuple(len(own) if index in indices else 1 for index, own in self.axes.items())
        return f"{self.builtin('reshape')}({text}, {shape})"

    def _indexed(self, value: sp.Indexed) -> str:
        text, shape, along = spelled(normalised(value.base.name)), self._shape(value.base), list[sp.Basic]()
        if len(shape) != len(value.indices) or len(shape) > 2:
            raise self._refuse(f"{value} has {len(value.indices)} indices, and {text} is {shape or 'a scalar'}.")
        for position, length in zip(value.indices, shape, strict=True):
            own = list(_indices(position))
            if len(own) > 1:
                raise self._refuse(f"an index of {value} holds two others. Put the pattern into a matrix.")
            values = [position.xreplace({own[0]: sp.Integer(i)}) for i in self.axes[own[0]]] if own else [position]
            places = np.array([self._whole_number(place) for place in values])
            if not (0 if own else -length) <= places.min() <= places.max() < length:
                raise self._refuse(
                    f"{value} passes an end of an axis of {length}. For a ring, write Mod({position}, {length})."
                )
            text = self._picked(text, len(along), places % length if own else int(places[0]), length)
            along += own
        if len(along) == 2 and along[0] == along[1]:
            text, along = f"{self.builtin('diag')}({text})", along[:1]
        return self._along(text, along)

    def _picked(self, text: str, axis: int, places: Any, length: int) -> str:
        before = ":, " * axis
        if isinstance(places, int):
            return f"{text}[{before}{places}]"
        first, count = int(places[0]), len(places)
        if not np.array_equal(places, (first + np.arange(count)) % length) or count > length:
            return f"{text}[{before}{places.tolist()}]"
        text = f"{self.builtin('roll')}({text}, {-first}, {axis})" if first else text
        return text if count == length else f"{text}[{before}:{count}]"

    def _within(self, axes: Axes, value: sp.Basic, least: int = SUM) -> str:
        outer, self.axes = self.axes, axes
        text, self.axes = self.text(value, least), outer
        return text

    def _sum(self, value: sp.Sum) -> tuple[str, int]:
        *inner, (index, low, high) = value.limits
        summand = sp.Sum(value.function, *inner) if inner else value.function
        own = {index: range(self._whole_number(low), self._whole_number(high) + 1)}
        if not own[index]:
            raise self._refuse(f"a Sum runs from {low} to {high}. Put the lower limit first.")
        if product := self._as_product(summand, index, own):
            return product, PRODUCT
        axes = {other: each for other, each in self.axes.items() if other != index} | own
        terms = f"{self._within(axes, summand, POWER)}*{self.builtin('ones')}({len(own[index])})"
        return f"{self.builtin('sum')}({terms}, axis=-1)", ATOM

    def _as_product(self, summand: sp.Expr, index: sp.Basic, own: Axes) -> str | None:
        """Σⱼ A[i, j] f(j) g(i) is g·(A @ f), which needs no array of two dimensions."""
        factors = {factor: _indices(factor) & {*self.axes, index} for factor in sp.Mul.make_args(summand)}
        mixed = [factor for factor, used in factors.items() if index in used and len(used) > 1]
        if len(mixed) != 1 or not isinstance(mixed[0], sp.Indexed) or len(others := factors[mixed[0]] - {index}) != 1:
            return None
        (row,) = others
        matrix = self._within({row: self.axes[row]} | own, mixed[0], POWER)
        vector = sp.Mul(*(factor for factor, used in factors.items() if used == {index}))
        rest = sp.Mul(*(factor for factor, used in factors.items() if index not in used))
        product = f"({matrix} @ ({self._within(own, vector, POWER)}*{self.builtin('ones')}({len(own[index])})))"
        return f"{self.text(rest, POWER)}*{self._along(product, [row])}"
