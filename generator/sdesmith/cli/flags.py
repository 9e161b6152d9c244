"""The flags that the commands share, and the reading of their values."""

import json
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..analysis import choose_q
from ..data.arrays import orders_in, shape_of
from ..errors import InputError, ModelError, brief
from ..model import SDE, entries
from ..model.arrays.keys import numbers_of
from ..model.datafiles import read_array, read_table
from ..model.names import normalised
from ..runtime import checks
from ..runtime.extras import require
from ..runtime.files import writable
from ..runtime.plots import PICTURE_SUFFIXES
from ..runtime.times import out_of_order
from ..scheme import Options
from ..scheme.equation import Equation
from .signals import read_signal

_MOST_SPACED = 10**6  # values of a range


def _text(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help)


Model = Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The model file.", readable=False)]
Order = Annotated[
    float | None,
    typer.Option(help="The strong order: 0.5, 1.0, and so on up to 4.5. By default 1.5; 1.0 for an implicit scheme."),
]
Scheme = Annotated[
    str,
    typer.Option(
        help="taylor-ito, taylor-ito-combined or taylor-stratonovich. For a stiff model implicit, which damps fast "
        "fluctuations, or trapezoid, which keeps them."
    ),
]
Q = Annotated[list[str] | None, _text("--q", "Q", "The highest mode: 6 for all, 20,6 by multiplicity, or 00=20,000=6.")]
C = Annotated[str | None, _text("--C", "NUMBER", "Choose q by the paper's rule, with this constant, at --dt.")]
Dt = Annotated[str | None, _text("--dt", "NUMBER", "The longest step, such as 0.01 or 1/64.")]
End = Annotated[str, _text("--t", "TIME", "The end time, or START,END.")]
Paths = Annotated[str, _text("--paths", "COUNT", "The number of paths, such as 1000 or 1e6.")]
Seed = Annotated[int | None, typer.Option(help="By default a fresh one, which is reported.")]
Param = Annotated[
    list[str] | None,
    _text("--param", "NAME=VALUE", "A value; or @FILE for a signal, an array or a table. Repeat it for more."),
]
X0 = Annotated[str | None, _text("--x0", "A,B,...", "The start, in place of the model's: 1,0 or x=1,v=@FILE.")]
Threads = Annotated[int | None, typer.Option(help="By default all the cores.")]
Plot = Annotated[Path | None, _text("--plot", "FILE", "Save a picture: .png, .pdf, .svg or .jpg.")]
Steps = Annotated[
    str | None, _text("--steps", "A,B,...", "Numbers of steps, which all divide the largest; by default 16 to 256.")
]
Rtol = Annotated[str | None, _text("--rtol", "NUMBER", "Take adaptive steps, each with this relative error at most.")]
Atol = Annotated[
    str | None,
    _text("--atol", "NUMBER", "Likewise, absolute; by default --rtol. For each state: 1e-3,1e-6 or x=1e-3,v=1e-6."),
]
Rtols = Annotated[str | None, _text("--rtol", "A,B,...", "Relative tolerances, one for each run with adaptive steps.")]
Atols = Annotated[
    list[str] | None,
    _text("--atol", "A,B,...", "Absolute ones. x=1e-3,v=1e-6 is one, by state; repeat the flag for more of those."),
]
Modes = Annotated[int | None, typer.Option(help="Of the Brownian path of adaptive steps; by default those it needs.")]
MaxSteps = Annotated[
    str | None, _text("--max-steps", "COUNT", "Adaptive steps after which a path fails; by default about 1e7.")
]
Loops = Annotated[
    bool | None,
    typer.Option("--loops/--no-loops", help="Insist on loops for an array model, or on scalars.", show_default=False),
]
Wrt = Annotated[
    list[str] | None,
    _text("--wrt", "NAME,...", "Differentiate by these parameters too, or by the start values of these states."),
]
Cov = Annotated[bool, typer.Option("--cov", help="Statistics with covariances.")]
Quantiles = Annotated[str | None, _text("--quantiles", "A,B,...", "Statistics with these quantiles: 0.01,0.5,0.99.")]
Bins = Annotated[
    str | None, _text("--bins", "EDGES", "Statistics with a histogram: its edges, as in 0,1,2,5, or LOW:HIGH:BINS.")
]
Sweep = Annotated[
    list[str] | None,
    _text(
        "--sweep",
        "NAME=VALUES",
        "Statistics for each of A,B,... or FIRST:LAST:COUNT. Repeat it to vary names together.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


def number(text: str, flag: str) -> float:
    """A number, or a constant expression such as 1/64."""
    try:
        return entries.number(text, flag)
    except ModelError as error:
        raise InputError(str(error)) from None


def step(text: str | None) -> float | None:
    return None if text is None else checks.number(number(text, "--dt"), "--dt", positive=True)


def numbers(text: str, flag: str) -> list[float]:
    return [number(part, flag) for part in re.split(r"\s*,\s*|(?<=\d)\s+(?=[\d.])", text.strip().strip("[]"))]


def count(text: str, flag: str) -> Any:
    """Whether it is whole is checked where it is used."""
    grouped = re.fullmatch(r"[1-9]\d{0,2}([,. ]\d{3})+", text)  # a count has no decimals, so these are thousands
    value = number(re.sub(r"\D", "", text) if grouped else text, flag)
    return int(value) if value.is_integer() else value


def counts(text: str, flag: str) -> list[Any]:
    return [int(value) if value.is_integer() else value for value in numbers(text, flag)]


def times(text: str) -> float | list[float]:
    if re.fullmatch(r"\d+,\d+", text):
        whole, rest = text.split(",")
        raise InputError(
            f"--t: {text} is ambiguous. Write {whole}.{rest} for an end time, "
            f"or {whole}.0,{rest} for a start and an end."
        )
    values = numbers(text, "--t")
    for i in range(1, len(values)):
        if values[i] < values[i - 1] and not math.isclose(values[i], values[i - 1]):  # the grid judges close ones
            raise out_of_order(np.array(values), i, "--t")
    return values if len(values) > 1 else values[0]


def by_state(text: str, flag: str) -> Any:
    """Numbers in the order of the states, or NAME=VALUE for each. @FILE stands for an array."""
    if "=" not in text:
        return _value(text, flag) if text.startswith("@") else numbers(text, flag)
    values: dict[str, Any] = {}
    for part in re.split(r",(?![^\[]*\])", text):
        name, sign, value = (each.strip() for each in part.partition("="))
        name = normalised(name)
        if not sign or name in values:
            cause = "is given twice" if sign else "has no name"
            raise InputError(f"{flag}: {brief(name)} {cause}. Write NAME=VALUE once for each state, or numbers alone.")
        values[name] = _value(value, f"{flag} {name}")
    return values


def _value(text: str, flag: str, orders: Sequence[Sequence[str]] = ()) -> Any:
    """A real or a complex number, a list in square brackets, or @FILE."""
    if text.startswith("@"):
        return read_array(Path(text[1:]).expanduser(), orders)
    try:
        return numbers_of(_nested(text, flag) if text.startswith("[") else text, flag)
    except ModelError as error:
        raise InputError(str(error)) from None


def _nested(text: str, flag: str) -> Any:
    try:
        return json.loads(re.sub(r"[^\[\],]*[^\[\],\s][^\[\],]*", lambda entry: json.dumps(entry[0]), text))
    except (ValueError, RecursionError):
        raise InputError(f"{flag}: {brief(text)} is no array. Write [1, 2], [[1, 2], [3, 4]] or @FILE.") from None


def start(text: str | None) -> Any:
    return None if text is None else by_state(text, "--x0")


def tolerance(rtol: str | None, atol: str | None, modes: int | None, max_steps: str | None) -> dict[str, Any]:
    """The arguments of one adaptive run."""
    return {
        "rtol": None if rtol is None else number(rtol, "--rtol"),
        "atol": None if atol is None else _alone(_tolerances(atol, "--atol")),
        "modes": modes,
        "max_steps": None if max_steps is None else count(max_steps, "--max-steps"),
    }


def tolerances(rtol: str | None, atol: list[str] | None, modes: int | None, max_steps: str | None) -> dict[str, Any]:
    """The arguments of a study's adaptive runs."""
    entries = [_tolerances(text, "--atol") for text in atol or []]
    atols = [each for entry in entries for each in ([entry] if isinstance(entry, dict) else entry)]
    given = {
        "rtol": None if rtol is None else _alone(_tolerances(rtol, "--rtol")),
        "atol": _alone(atols) if atols else None,
    }
    return tolerance(None, None, modes, max_steps) | given


def foreseen_manifest(sde: SDE, options: Options) -> dict[str, Any]:
    """What a tolerance is checked against, as far as that is known before the wait for the compiler."""
    is_additive = options.order == 0.5 and (sde.has_additive_noise if sde.shape else Equation(sde).has_additive_noise)
    return {
        **sde.layout.for_manifest,
        "options": options.to_dict(),
        "additive": is_additive,
        "modes": 1,
        "adapts": True,
    }


def _tolerances(text: str, flag: str) -> list[float] | dict[str, float]:
    if re.fullmatch(r"\d,\d+(e-?\d+)?", text) and not re.fullmatch(r"0,[1-9]e-\d+", text):
        whole, rest = text.split(",")
        raise InputError(
            f"{flag}: {text} is ambiguous. Write {whole}.{rest} for one number, or {whole}.0,{rest} for two."
        )
    return by_state(text, flag) if flag == "--atol" else numbers(text, flag)


def one_or_each(text: str, flag: str) -> Any:
    """One tolerance, or a list."""
    return _alone(_tolerances(text, flag))


def _alone(values: Any) -> Any:
    return values[0] if isinstance(values, list) and len(values) == 1 else values


def params(sde: SDE, assignments: list[str] | None) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for assignment in assignments or []:
        name, sign, value = (part.strip() for part in assignment.partition("="))
        name = normalised(name)
        if not sign or name in values:
            cause = "is given twice" if sign else "has no value"
            raise InputError(f"--param: {brief(name)} {cause}. Write --param NAME=VALUE once for each parameter.")
        if value.startswith("@") and name in sde.tables:
            values[name] = read_table(Path(value[1:]).expanduser(), name, sde.tables[name].kind)
        elif value.startswith("@") and not shape_of(sde.params.get(name)):
            values[name] = read_signal(value[1:], name)
        else:
            is_list = shape_of(sde.params.get(name)) and "," in value and value[0] not in "[@"
            values[name] = _value(f"[{value}]" if is_list else value, f"--param {name}", orders_in(sde.stored))
    return values


def levels(text: str | None) -> list[float] | None:
    return None if text is None else numbers(text, "--quantiles")


def edges(text: str | None) -> list[float] | None:
    if text is None:
        return None
    return _spaced(text, "--bins", "LOW:HIGH:BINS", extra=1) if ":" in text else numbers(text, "--bins")


def sweep(sde: SDE, assignments: list[str] | None) -> dict[str, Any] | None:
    values: dict[str, Any] = {}
    for assignment in assignments or []:
        name, _, text = (part.strip() for part in assignment.partition("="))
        name, flag = normalised(name), f"--sweep {name}"
        if not text or name in values:
            cause = "is given twice" if text else "has no values"
            raise InputError(f"--sweep: {brief(name)} {cause}. Write --sweep NAME=A,B,... once for each name.")
        if text[0] in "[@":
            values[name] = _value(text, flag, orders_in(sde.stored))
        else:
            values[name] = _spaced(text, flag, "FIRST:LAST:COUNT") if ":" in text else _value(f"[{text}]", flag)
    return values or None


def _spaced(text: str, flag: str, form: str, extra: int = 0) -> list[float]:
    """Evenly, with both ends."""
    parts = text.split(":")
    if len(parts) != 3:
        raise InputError(f"{flag}: {brief(text)} is no range. Write {form}, or numbers with commas between them.")
    size = checks.whole(count(parts[2], flag), f"{flag}, the last of {form}", 2 - extra, _MOST_SPACED)
    return list(map(float, np.linspace(number(parts[0], flag), number(parts[1], flag), size + extra)))


def options(
    sde: SDE,
    order: float | None,
    scheme: str,
    q: list[str] | None,
    C: str | None = None,
    dt: float | None = None,
    loops: bool | None = None,
    wrt: list[str] | None = None,
) -> Options:
    if C is None:
        return Options.checked(order, scheme, _truncations(q), loops=loops, wrt=names(wrt))
    if q or dt is None:
        raise InputError("--C chooses q for one step size. Give it together with --dt, and without --q.")
    chosen = choose_q(sde, order, dt=dt, C=number(C, "--C"), scheme=scheme)
    return Options.checked(order, scheme, chosen, loops=loops, wrt=names(wrt))


def names(texts: list[str] | None) -> list[str]:
    """Commas part them, but for that of A[0,1]."""
    return [normalised(name.strip()) for text in texts or [] for name in re.split(r",(?![\d\s]*\])", text)]


def picture(path: Path | None) -> None:
    """Fails now, and not after a long run."""
    if path is not None:
        writable(path, PICTURE_SUFFIXES)
        require("matplotlib", "plot", "--plot").use("Agg")


def _truncations(texts: list[str] | None) -> Any:
    parts = [part.strip() for text in texts or [] for part in text.split(",")]
    if len(parts) == 1 and not re.search("[=:]", parts[0]):
        return count(parts[0], "--q")
    if parts and all(re.fullmatch(r"0|[1-9]\d*", part) for part in parts):
        return [int(part) for part in parts]
    pairs = [re.split("[=:]", part) for part in parts]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(
            f"--q: {brief(','.join(parts))} cannot be read. Write one number, one for each multiplicity as in 20,6, "
            "or pairs as in 00=20,000=6."
        )
    return {family.strip(" ()"): count(value, "--q") for family, value in pairs} or None
