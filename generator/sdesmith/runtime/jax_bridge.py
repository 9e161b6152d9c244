"""A stepper as a function that JAX can trace and differentiate. The work is still done by `solve`."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from ..data.arrays import is_sparse
from ..data.directions import Directions
from ..errors import InputError, PathWarning, brief, give, listed
from .checks import Floats
from .extras import require
from .hold import Hold
from .jobs import Job
from .solution import Solution

Solve = Callable[[Floats, dict[str, Any]], Solution]  # from a start and parameters


def as_jax(solve: Solve, job: Job, directions: Directions, correlation: object, tracks: bool) -> Callable[..., Any]:
    """`job` has the values of all that `wrt` does not name. `correlation` is the model's key."""
    if not directions:
        raise InputError("as_jax: this stepper has no derivatives. Compile it with wrt=[...], for what JAX is to vary.")
    jax, arguments = require("jax", "jax", "as_jax"), _Arguments(job, directions, correlation)
    n, jnp = directions.elements.n, jax.numpy
    shape = job.paths, len(job.grid.saved), n + len(directions.tracks) * tracks

    def computed(flat: Any, with_gradient: bool) -> Any:
        def on_the_host(numbers: Any) -> list[Any]:
            try:
                solution = solve(*arguments.of(np.asarray(numbers, float)))
            except InputError as error:  # A sampler may propose anything, and takes NaN for a no.
                give([PathWarning(f"as_jax: every path is NaN, since the values are refused. {error}")], stacklevel=1)
                x, gradient = np.full(shape, np.nan), np.zeros((*shape, len(directions)))
            else:
                x = np.dstack([solution.x, *solution.track.values()]) if tracks else solution.x
                gradient = solution.gradient.array[:, :, : shape[-1]]
                gradient[np.isnan(x)] = 0  # or reverse mode would spread a NaN that the caller does not use
            return [np.asarray(each, flat.dtype) for each in (x, gradient)[: 1 + with_gradient]]

        wanted = [jax.ShapeDtypeStruct(each, flat.dtype) for each in (shape, (*shape, len(directions)))]
        return jax.pure_callback(on_the_host, wanted[: 1 + with_gradient], flat, vmap_method="sequential")

    def with_tangent(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Any, Any]:
        x, gradient = once(primals[0])
        return x, jnp.einsum("ptnd,d->ptn" if primals[0].ndim == 1 else "ptnd,pd->ptn", gradient, tangents[0])

    def twice(*_: Any) -> NoReturn:
        raise InputError("as_jax: there are no second derivatives. Use Gauss-Newton, or differences of the gradient.")

    once = jax.custom_jvp(lambda flat: computed(flat, True))
    once.defjvp(twice)
    solved = jax.custom_jvp(lambda flat: computed(flat, False)[0])
    solved.defjvp(with_tangent)
    return lambda values: solved(arguments.flattened(jnp, values))


class _Arguments:
    """Between JAX's dict, one number for each direction, and the arguments of `solve`."""

    def __init__(self, job: Job, directions: Directions, correlation: object) -> None:
        self._job, self._directions, self._correlation = job, directions, correlation
        self._kinds = {each.name: each.kind for each in directions.choices.values() if each.name in job.params.values}
        if len(set(directions)) < len(directions):
            raise InputError("as_jax: `wrt` names an array and an element of it, which cannot both be set. Keep one.")
        for name in self._kinds:
            if isinstance(value := job.params.values[name], Hold) or is_sparse(value):
                raise InputError(
                    f"as_jax: {name} is in `wrt`, so JAX gives its value, which cannot be a Hold or a sparse matrix. "
                    "Multiply it by a further parameter, and name that."
                )

    def flattened(self, jnp: Any, values: Any) -> Any:
        """(directions,); or (paths, directions), if some value has an axis of paths."""
        shapes, parts = self._directions.shapes, []
        if not isinstance(values, Mapping) or set(values) != set(shapes):
            given = listed(values) if isinstance(values, Mapping) else brief(values)
            raise InputError(f"as_jax: the function got {given}. Give a dict with just the keys {listed(shapes)}.")
        for name, shape in shapes.items():
            value = self._in_real_numbers(jnp, name, values[name])
            if name == self._correlation:  # Each derivative is by both entries of a pair, so each entry counts half.
                value = jnp.tril(value + jnp.swapaxes(value, -1, -2)) / 2
            parts.append(value.astype(float).reshape(*value.shape[: value.ndim - len(shape)], -1))
        leading = max((part.shape[:-1] for part in parts), key=len)
        return jnp.concatenate([jnp.broadcast_to(part, (*leading, part.shape[-1])) for part in parts], axis=-1)

    def _in_real_numbers(self, jnp: Any, name: str, given: Any) -> Any:
        """In the shape that the name appends to a gradient's, perhaps after an axis of paths."""
        choice, paths = self._directions.choices[name], self._job.paths
        is_complex = choice.kind.is_complex and not choice.part
        shape = choice.shape[: len(choice.shape) - is_complex]
        try:
            value = jnp.asarray(given)
        except (TypeError, ValueError):
            raise InputError(f"as_jax: {name} is {brief(given)}. Give a number, or an array of them.") from None
        if value.shape not in ((), shape, (paths, *shape)):
            raise InputError(f"as_jax: {name} has the shape {value.shape}. Give {shape}, or {paths} of those.")
        if jnp.iscomplexobj(value) and not is_complex:
            raise InputError(f"as_jax: {name} is real, and got a complex value. Give its real part.")
        value = value if value.shape else jnp.broadcast_to(value, shape)
        return jnp.stack([value.real, value.imag], axis=-1) if is_complex else value

    def of(self, flat: Floats) -> tuple[Floats, dict[str, Any]]:
        """The start, and the parameters that change."""

        def spread(value: Any, rank: int, kind: type) -> Any:
            leading = np.broadcast_shapes(flat.shape[:-1], np.shape(value)[: np.ndim(value) - rank])
            return np.array(np.broadcast_to(value, leading + np.shape(value)[np.ndim(value) - rank :]), kind)

        x0, values = spread(self._job.x0, 1, float), self._job.params.values
        params = {
            k: spread(values[k], len(kind.shape), complex if kind.is_complex else float)
            for k, kind in self._kinds.items()
        }
        for number, (name, index, part) in enumerate(self._directions):
            if name not in params:
                x0[..., self._directions.starts[number]] = flat[..., number]
            elif name != self._correlation:
                (params[name].imag if part == "im" else params[name].real)[(..., *index)] = flat[..., number]
            elif name not in self._directions.choices or index[0] >= index[1]:
                params[name][(..., *index)] = params[name][(..., *index[::-1])] = flat[..., number]
        return x0, params
