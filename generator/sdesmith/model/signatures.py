"""Tells which keys of `define` have arguments.

A name may hold brackets, so "f(x)" can be a function of x, or a plain name that is written in backticks. It is a
plain name wherever the model makes sense that way.
"""

import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from ..errors import ModelError
from .functions import CONSTANTS, FUNCTION_NAMES
from .names import is_name, name_of
from .tokens import tokenize


class Signature(NamedTuple):
    name: str
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"


def signature_of(key: object) -> Signature | None:
    """That of a key such as "hill(u, K)", in text or in SymPy."""
    if isinstance(key, AppliedUndef):
        if not key.args or not all(isinstance(argument, sp.Symbol) for argument in key.args):
            return None
        return signature_of(str(Signature(key.name, tuple(argument.name for argument in key.args))))
    match = re.fullmatch(r"([^()]+)\(([^()]+)\)", name_of(key, "define"))
    if not match:
        return None
    arguments = tuple(argument.strip() for argument in match[2].split(","))
    return Signature(match[1].strip(), arguments) if all(map(is_name, arguments)) else None


class Uses:
    """How some texts use names."""

    def __init__(self, texts: Iterable[str], time: str) -> None:
        self.quoted: set[str] = set()  # in backticks
        self.bare: set[str] = set()  # with no bracket behind
        self.called: Counter[str] = Counter()
        self.called_off_time: set[str] = set()  # otherwise than in x(t)
        for tokens in map(tokenize, texts):
            for i, token in enumerate(tokens):
                if token.kind == "quoted":
                    self.quoted.add(token.text)
                if token.kind in ("word", "quoted"):
                    following = [each.text for each in tokens[i + 1 : i + 4]]
                    if following[0] != "(":
                        self.bare.add(token.text)
                        continue
                    self.called[token.text] += 1
                    if following[1:] != [time, ")"]:
                        self.called_off_time.add(token.text)


class Definition(NamedTuple):
    key: str
    text: str
    signature: Signature | None
    from_sympy: bool = False  # the key was f(x) in SymPy, which as a plain name is f


class Keys(NamedTuple):
    texts: dict[str, str]  # of all definitions, by the key under which they are stored
    functions: dict[str, Signature]  # by that key
    uncalled: dict[str, Signature]  # plain names, which a later expression may still call


def sorted_out(definitions: list[Definition], declared: Collection[str], others: Iterable[str], time: str) -> Keys:
    """`declared` holds the states, the parameters and time, and `others` the model's texts outside `define`."""
    if not any(each.signature for each in definitions):
        return Keys({each.key: each.text for each in definitions}, {}, {})
    uses = Uses([*others, *(each.text for each in definitions)], time)
    names = {*declared, *(each.key for each in definitions if not each.signature)}
    readable = names | {each.signature.name for each in definitions if each.signature and each.from_sympy}
    heads = Counter(each.signature.name for each in definitions if each.signature)
    keys = Keys({}, {}, {})
    for key, text, signature, from_sympy in definitions:
        if signature is None or key in uses.quoted:
            keys.texts[key] = text
            continue
        name, arguments = signature
        body = Uses([text], time)
        needs_arguments = any(a in body.bare and a not in readable and a not in CONSTANTS for a in arguments)
        if from_sympy and not needs_arguments and name not in uses.called_off_time:
            keys.texts[name] = text
            continue
        keys.texts[key] = text
        fault = _fault(signature, name in names or heads[name] > 1)
        if needs_arguments:
            if fault:
                raise ModelError(f"define.{key}: {fault}")
            keys.functions[key] = signature
        elif name.lower() in FUNCTION_NAMES or name in ("and", "or", "not"):
            if from_sympy:
                raise ModelError(f"define.{key}: {name} is built in. Give your own function another name.")
            if uses.called[name] > body.called[name]:
                warnings.warn(
                    f"define.{key}: {name} is built in, and {name}(...) still means that function. To call your "
                    "own, give it another name.",
                    stacklevel=5,
                )
        elif not fault:
            (keys.functions if name in uses.called else keys.uncalled)[key] = signature
        elif name in uses.called and (from_sympy or name not in names):
            raise ModelError(f"define.{key}: {fault}")
    return keys


def _fault(signature: Signature, is_taken: bool) -> str | None:
    if is_taken:
        return f"the name {signature.name!r} is declared twice. Give this definition a name of its own."
    if len(set(signature.arguments)) < len(signature.arguments):
        return "two of its arguments have one name. Rename one."
    return None


def by_name(signatures: Mapping[str, Signature]) -> dict[str, Signature]:
    return {signature.name: signature for signature in signatures.values()}
