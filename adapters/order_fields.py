"""The fields of a user's order, which mean the same in a table, a message and a command."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Final

from fivezone.adapters.precision import is_too_fine
from fivezone.engine.events import BUY, SELL, Benchmark, OrderSet
from fivezone.engine.parents import default_id, why_no_id
from fivezone.engine.times import NEVER, parse_deadline

FIELDS: Final = (
    "symbol",
    "side",
    "quantity",
    "id",
    "limit_price",
    "deadline",
    "max_participation",
    "benchmark",
    "link",
    "max_drift",
)
LARGEST_AMOUNT: Final = 1e15
SIDE_REMEDY: Final = "write buy or sell (B, S, SS, BOT, SLD and FIX's 1, 2 and 5 are also read)"
BENCHMARK_REMEDY: Final = "write arrival, twap, vwap or close, or leave it empty"

# "Long" and "close" are left out: they name a position, and either side may lead to it.
_SIDE_WORDS: Final = {
    BUY: "1 +1 b by buy bot bought bc btc bto cover buycover buytocover covershort "
    "buytoopen buytoclose buylong",
    SELL: "-1 2 5 6 s sl sell sld sold ss sse ssx sshort short sellshort shortsell shortsale soldshort "
    "selllong sellshortexempt stc sto selltoopen selltoclose",
}
_SIDES: Final = {word: side for side, words in _SIDE_WORDS.items() for word in words.split()} | {"": 0}
_BENCHMARKS: Final[dict[str, Benchmark]] = {
    "": "",
    "arrival": "arrival",
    "arrivalprice": "arrival",
    "is": "arrival",
    "implementationshortfall": "arrival",
    "twap": "twap",
    "vwap": "vwap",
    "close": "close",
    "closingprice": "close",
}
_SEPARATORS: Final = re.compile(r"(?<=[a-z])[\s_-]+|\.0$")
_SHOWN_CHARACTERS: Final = 60


def side_in(text: str) -> int | None:
    """Reads a side as other systems write it. An empty text gives 0, and one that is no side gives None."""
    return _SIDES.get(_SEPARATORS.sub("", text.strip().lower()))


def with_sign(side: int, quantity: float) -> tuple[int, float]:
    """Returns the side and the size. A negative quantity is a sale, so it cannot go with a buy."""
    if quantity < 0 and side == BUY:
        raise ValueError(f"the quantity {quantity:g} is negative, but the side is buy; correct one of them")
    return SELL if quantity < 0 else side, abs(quantity)


def benchmark_in(text: str) -> Benchmark | None:
    """An empty text gives an empty benchmark, and one that is no benchmark gives None."""
    return _BENCHMARKS.get(_SEPARATORS.sub("", text.strip().lower()))


def order_from(fields: Mapping[str, object], time: int) -> OrderSet:
    """Reads an order, amendment or cancel given at `time`. Raises ValueError, with the field and a remedy.

    Values are text or numbers, and None or empty text leaves a field out. Only an amendment or a cancel,
    which has an id, may leave out the side.
    """
    for name in fields.keys() - FIELDS:
        near = get_close_matches(name[:_SHOWN_CHARACTERS].lower(), FIELDS, 1, 0.6)
        remedy = f"write {near[0]}, or remove it" if near else f"give only {', '.join(FIELDS)}"
        raise ValueError(f"the field {_shown(name)} cannot be honoured; {remedy}")
    texts = {name: _text(name, fields.get(name)) for name in FIELDS}
    for name in ("symbol", "quantity"):
        if not texts[name]:
            raise ValueError(f"the order has no {name}")
    side = side_in(texts["side"])
    if side is None:
        raise ValueError(f"the side {_shown(texts['side'])} is not known; {SIDE_REMEDY}")
    side, quantity = with_sign(side, _number("quantity", texts["quantity"]))
    if texts["id"] and (problem := why_no_id(texts["id"])):
        raise ValueError(f"{_shown(texts['id'])} cannot be an id; {problem}")
    if not texts["id"] and not (side and quantity):
        raise ValueError("a new order needs a side and a quantity above 0; to amend or cancel, give the id")
    benchmark = benchmark_in(texts["benchmark"])
    if benchmark is None:
        raise ValueError(f"the benchmark {_shown(texts['benchmark'])} is not known; {BENCHMARK_REMEDY}")
    return OrderSet(
        time=time,
        symbol=texts["symbol"],
        id=texts["id"] or default_id(texts["symbol"], side, time),
        side=side,
        quantity=quantity,
        limit_price=_limit_price(texts["limit_price"]),
        deadline=_deadline(texts["deadline"], time),
        max_participation=_share(texts["max_participation"]),
        benchmark=benchmark,
        link=texts["link"],
        max_drift=_number("max_drift", texts["max_drift"]) if texts["max_drift"] else None,
    )


def _shown(text: str) -> str:
    return repr(text[:_SHOWN_CHARACTERS])


def _text(name: str, value: object) -> str:
    if isinstance(value, bool | list | tuple | dict | bytes):
        raise ValueError(f"the {name} must be text or a number")
    return "" if value is None else str(value).strip()


def _number(name: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"the {name} {_shown(text)} is not a number; write one such as 1250.5") from None
    if not abs(number) <= LARGEST_AMOUNT:
        raise ValueError(f"the {name} {_shown(text)} is not a number of at most {LARGEST_AMOUNT:g}")
    return number


def _limit_price(text: str) -> float | None:
    if not text:
        return None
    price = _number("limit_price", text)
    if price <= 0 or is_too_fine(price):
        raise ValueError(
            f"the limit_price {_shown(text)} is not a price above 0 with at most nine decimals; leave it "
            "out for no limit"
        )
    return price


def _deadline(text: str, time: int) -> int:
    """A whole number is nanoseconds since 1970."""
    if text.isdecimal() and len(text) == len(str(time)) and time <= int(text) < NEVER:
        return int(text)
    return parse_deadline(text[: 2 * _SHOWN_CHARACTERS], time) if text else 0


def _share(text: str) -> float | None:
    if not text:
        return None
    share = _number("max_participation", text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not 0 <= share <= 1:
        raise ValueError(
            f"the max_participation {_shown(text)} is not from 0 to 1; write a tenth as 0.1 or 10%"
        )
    return share
