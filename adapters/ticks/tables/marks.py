"""Currency signs and names, and per cent signs, in cells and headings."""

import re
from typing import Final

from fivezone.engine.market.names import pair_of

PER_CENT: Final = "%"
_CURRENCIES_OF: Final = {
    "$": "USD USDT USDC AUD BRL CAD HKD MXN NZD SGD TWD",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY CNH",
    "₹": "INR",
    "₩": "KRW",
}
_WORDS: Final = {"dollar": "$", "euro": "EUR", "pound": "GBP", "yen": "JPY", "pct": "%", "percent": "%"}
_TOKEN: Final = re.compile(rf"[%{''.join(_CURRENCIES_OF)}]|[A-Z]{{3,}}(?![a-z])|[A-Za-z][a-z]{{2,}}")


def split_mark(text: str) -> tuple[str, str]:
    """The text without its mark, and the mark: '-5' and '$' for '-$5', or '5' and 'USD' for '5 usd'."""
    marks: list[str] = []

    def take(token: re.Match[str]) -> str:
        mark = _WORDS.get(token[0].lower().removesuffix("s"), token[0].upper())
        if len(mark) > 1 and pair_of(f"ANY/{mark}") is None:
            return token[0]
        marks.append(mark)
        return ""

    return _TOKEN.sub(take, text).strip(), max(marks, key=len, default="")


def may_mean(mark: str, currency: str) -> bool:
    return currency in _CURRENCIES_OF.get(mark, mark).split()
