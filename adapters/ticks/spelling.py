"""A symbol in another letter case."""

from collections.abc import Collection

from fivezone.engine.errors import InputError


def spelt_as(symbol: str, known: Collection[str], where: str) -> str:
    """The known symbol that differs from this one only in letter case, or else this one."""
    if symbol in known:
        return symbol
    alike = sorted({name for name in known if name.lower() == symbol.lower()})
    if len(alike) > 1:
        raise InputError(
            f"{where}: {symbol!r} could be {' or '.join(map(repr, alike))}; write it as one of them"
        )
    return alike[0] if alike else symbol
