"""Errors whose parts stay apart while callers add the place."""

from ..errors import Error, ModelError


class UndeclaredNameError(ModelError):
    """An expression uses a name that is not declared. `rest` begins with the list of those that are."""

    def __init__(self, finding: str, rest: str = "") -> None:
        super().__init__(finding + rest)
        self.finding, self.rest = finding, rest

    def with_advice(self, advice: str) -> ModelError:
        """For a caller that knows another way to declare a name."""
        return ModelError(f"{self.finding} {advice}{self.rest}")


def framed(error: Error, before: str, after: str = "") -> Error:
    """An error of the same kind, with more text around its message."""
    if isinstance(error, UndeclaredNameError):
        return UndeclaredNameError(before + error.finding, error.rest + after)
    return type(error)(f"{before}{error}{after}")
