"""Everything that is stored carries a format number, so that a later release can migrate it."""

from ..errors import InputError


def require_known_format(found: int, newest: int, what: str) -> None:
    if found > newest:
        raise InputError(
            f"{what} was saved in format {found}, and this release reads up to {newest}. Upgrade sdesmith."
        )
