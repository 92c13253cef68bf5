"""The usual names of columns, and finding a table's header by them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from functools import cache, lru_cache
from itertools import product
from typing import Final

from fivezone.adapters.ticks.files import File
from fivezone.engine.errors import InputError

# Forms that are also well-known tickers, such as TGT and AMT, are left out: a column may be named for one.
_SHORT_FORMS: Final = {
    "bid": "bids",
    "ask": "asks offer offers ofr",
    "price": "px prc",
    "size": "qty quantity sz siz shares",
    "volume": "vol",
    "time": "timestamp datetime stamp ts",
    "trade": "trd",
    "transaction": "transact",
    "exchange": "exch",
    "symbol": "sym",
    "security": "sec",
    "weight": "wgt",
    "currency": "ccy crncy",
    "max": "maximum",
    "expiry": "expiration expire exp",
    # These say nothing about what a column is for.
    "": "utc gmt ns us ms msc level l of",
}
_IN_FULL: Final = {short: word for word, shorts in _SHORT_FORMS.items() for short in shorts.split()}


class _Vocabulary:
    """Reads a name as a set of words, so that `PX_BID`, `bidPrice` and `Bid Price (USD)` are one name."""

    def __init__(self, phrases: Iterable[str]) -> None:
        words = {word for phrase in phrases for word in phrase.split() if word.isalpha()}
        self._in_full = {word: word for word in words} | _IN_FULL
        self.words = lru_cache(maxsize=4096)(self._words)

    def _words(self, plain: str) -> frozenset[str]:
        """Splits a lower-case name with no separators into words, or into none unless all are known."""
        # The words of the text up to each place that whole words can reach.
        reached = {0: frozenset[str]()}
        for start in range(len(plain)):
            if start not in reached:
                continue
            if number := re.match("[0-9]+", plain[start:]):
                # Level 0 is the top of the book, like a name with no level.
                reached.setdefault(start + number.end(), reached[start] | {number[0].lstrip("0")})
            for end in range(start + 1, len(plain) + 1):
                if (word := self._in_full.get(plain[start:end])) is not None:
                    reached.setdefault(end, reached[start] | {word})
        return reached.get(len(plain), frozenset()) - {""}


def _each(*parts: str) -> str:
    """Lists every way of taking one word from each list, where a list may offer nothing."""
    return ",".join(map(" ".join, product(*(part.split(",") for part in parts))))


def _top(side: str, what: str) -> str:
    return _each("best,national best,", side, ",1", what)


# Each name stands for its words in any order and short form. Where a table has several, the earliest wins.
_NAMES: Final = {
    "time": "timestamp, datetime, time, transaction time, event time, exchange time, sip time, "
    "participant time, quote time, trade time, tick time, update time, epoch, epoch time, unix time, unix, "
    "ts, t, local time, time of day, times",
    "date": "date, trade date, quote date, trading date, action day, trading day, day",
    "symbol": _each("symbol,ticker,instrument", ",root,code,name")
    + ", pair, currency pair, contract, security, code, ric, "
    + _each("security,stock,contract", "symbol,code")
    + ", instrument id, symbol id, security id, product id, asset, stock",
    "bid": _top("bid", ",price"),
    "ask": _top("ask", ",price"),
    "bid_size": _top("bid", "size,volume,amount"),
    "ask_size": _top("ask", "size,volume,amount"),
    "price": "price, trade price",
    "last": "last, last price, last trade, last trade price",
    # Beside a volume, an amount is the money that was paid.
    "size": "size, qty, quantity, trade size, last size, last trade size, volume, trade volume, last volume, "
    "amount",
    "side": "side, aggressor, aggressor side, taker side, trade side, direction",
    "buyer_is_maker": "is buyer maker, buyer maker",
    "type": "type, event type, event, kind, tick type",
    "venue": "venue, exchange, ex, exchange id, exchange code",
    "lit": "lit",
    "calendar": "calendar",
    "version": "fivezone version",
    "target": "target, target position, target size, target units, target position size, position",
    "target_value": "value, target value, notional, target notional",
    "weight": "weight, target weight",
    "kind": "kind, action, type",
    "action_value": "value",
    "multiplier": "multiplier, contract multiplier",
    "inverse": "inverse, is inverse",
    "currency": "currency",
    "value": "value, signal value, alpha, score",
    "name": "name, signal name",
    "signal": "signal",
    "deadline": "deadline",
    "max_participation": "max participation",
    "bps": "bps, forecast bps, alpha bps",
    "horizon": "horizon",
}
# Apart, because in a table of ticks these words mean nothing.
_BAR_NAMES: Final = {
    "start": "open time, start time, window start, start",
    "end": "close time, end time, end",
    "open": "open, open price",
    "high": "high, high price",
    "low": "low, low price",
    "close": "close, close price, last, last price, close last, price",
    "volume": "volume, size",
}
# These never mark a line as the header.
_OTHER_NAMES: Final = {
    "action": "action, event type, event, type",
    "order_id": "order id, oid, order ref, id",
    "is_snapshot": "is snapshot",
    "placed": "placed",
    "suffix": "suffix, symbol suffix, ticker suffix, share class",
}
# For lists of orders and of positions.
_ORDER_NAMES: Final = {
    "order_time": _each("order,entry,submit,sent,arrival,create,created", "time") + ", order date",
    "start_time": "start time, start, begin time, effective time, good after time, valid from, start date",
    "end_time": "deadline, end time, end, expire time, good till date, good till, valid until, end date, "
    "duration",
    "order_side": "side, order side, buy sell, bs, direction, action, order action, transaction type, "
    "instruction, long short, ls",
    "quantity": "quantity, order quantity, ord quantity, total quantity, units, contracts",
    "held": "position, net position, current position, pos, net quantity, current quantity, holding, "
    "holdings",
    "long": "long, long quantity, long position",
    "short": "short, short quantity, short position",
    "own_id": "id, " + _each("order,ord,client order,cl ord,parent,parent order", "id,ref,number,no"),
    "limit_price": "limit price, limit, lmt price, lmt",
    "participation": _each("max,", "participation,pov,part", ",rate"),
    "order_type": "order type, ord type, price type, type",
    "time_in_force": "time in force, tif",
    "benchmark": "benchmark, algo, algorithm",
    "link": "link, link id, leg group, spread id",
    "max_drift": "max drift, drift, max leg drift",
    "account": _each("account,acct,portfolio,fund,book", ",id,name,number"),
}
# For lists of fills.
_FILL_NAMES: Final = {
    "fill_time": _each("fill,filled,execution,exec,executed", "time,date time,at"),
    "fill_date": _each("fill,execution,exec", "date"),
    "arrival_time": "arrival time, arrival, decision time, order time, order date time, start time, "
    "placed time, submit time, submitted at",
    "order_end": "end time, order end time, deadline",
    "fill_price": _each("fill,filled,execution,exec,executed,trade,t", "price"),
    "average_price": _each("avg,average", "price,fill price") + ", filled avg price",
    "fill_quantity": _each("last,fill,execution,exec,trade,executed,filled", "quantity")
    + ", executed, filled",
    "order_quantity": "order quantity, ord quantity, total quantity, ordered, ordered quantity",
    "parent_id": _each("parent,parent order", "id,ref,number,no"),
    "broker_order_id": _each("order,ord,ib order,perm,client order,cl ord", "id,ref,number,no") + ", order",
    "trade_id": _each("exec,execution,ib exec,fill,trade", "id"),
    "liquidity": "liquidity, last liquidity, liquidity ind, last liquidity ind, liquidity indicator, "
    "liquidity flag, taker or maker, maker taker",
    "is_maker": "is maker, maker",
    "fee_currency": _each("fee,commission,comm,ib commission", "currency,asset,coin"),
    "status": "status, order status, exec type, level of detail, data discriminator",
}
# What tells apart instruments that share a symbol, in the order in which it is added to that symbol.
_TERM_NAMES: Final = {
    "name": "name",
    "underlying": "underlying, underlying symbol, root, base asset, coin",
    "quoted_in": "quote asset, quote currency",
    "market": "market, product, board",
    "class": "class",
    "series": "series, trading class",
    "security_type": _each("security,instrument,asset,contract,product,market", "type") + ", asset class",
    "contract": "contract, contract code, contract symbol, local symbol, option symbol, future symbol",
    "expiry": "expiry, expiry date, expiry time, maturity, maturity date, delivery date, "
    "last trade date or contract month",
    "ex_date": "ex date",
    "year": _each("contract,delivery,expiry,maturity", "year"),
    "month": _each("contract,delivery,expiry,maturity", "month,month year") + ", month code, tenor",
    "right": "right, put call, put or call, call put flag, cp, cp flag, option type, option right",
    "strike": "strike, strike price, exercise price",
    "identifier": "isin, cusip, sedol, figi, con id, permno",
}
TERMS: Final = tuple(_TERM_NAMES)
# Too short to be split into words. They count only as they stand, and after every other name.
_ABBREVIATIONS: Final = {
    "time": "timem",
    "symbol": "tscode windcode",
    "bid": "bp bp1 b1p",
    "ask": "ap ap1 a1p sp1",
    "bid_size": "bsize bs bv1 b1v",
    "ask_size": "asize as av1 a1v sv1",
    "price": "p",
    "size": "s",
    "venue": "x",
}
_PHRASES: Final = {
    role: names.split(",")
    for role, names in (_NAMES | _BAR_NAMES | _OTHER_NAMES | _ORDER_NAMES | _FILL_NAMES | _TERM_NAMES).items()
}
_VOCABULARY: Final = _Vocabulary(phrase for phrases in _PHRASES.values() for phrase in phrases)
_NAMES_LISTED: Final = 20
UNNAMED_INDEX: Final = re.compile(r"__index_level_\d+__|index|level_\d")  # as pandas writes one


def plain_name(name: str) -> str:
    """Reduces a heading such as 'Bid Price (USD)' to 'bidprice'."""
    return re.sub(r"\(.*\)|[\W_]", "", name[:100].lower())


@cache
def _spellings(role: str) -> list[str]:
    return [*map(plain_name, _PHRASES[role]), *_ABBREVIATIONS.get(role, "").split()]


@cache
def _wordings(role: str) -> dict[frozenset[str], int]:
    return {_VOCABULARY.words(plain_name(phrase)): rank for rank, phrase in enumerate(_PHRASES[role])}


def _rank(name: str, role: str) -> float | None:
    """Ranks a name for a role, lowest first. A name as it is listed comes just before its other forms."""
    if (plain := plain_name(name)) in _spellings(role):
        return _spellings(role).index(plain)
    words = _VOCABULARY.words(plain)
    rank = _wordings(role).get(words) if words else None
    return None if rank is None else rank + 0.5


@lru_cache(maxsize=4096)
def is_known(name: str, in_any_table: bool = False) -> bool:
    roles = _NAMES | _BAR_NAMES if in_any_table else _NAMES
    return any(_rank(name, role) is not None for role in roles)


def header_score(cells: Sequence[str], also_known: Sequence[str]) -> int:
    """Counts the cells of a line that are names of columns."""
    others = set(map(plain_name, also_known))
    names = set(map(plain_name, cells))
    return sum(name in others or (name[:1].isalpha() and is_known(name, in_any_table=True)) for name in names)


def find_columns(file: File, names: Sequence[str], roles: Iterable[str]) -> dict[str, int]:
    columns = {}
    for role in roles:
        ranks = {at: rank for at, name in enumerate(names) if (rank := _rank(name, role)) is not None}
        best = [at for at, rank in ranks.items() if rank == min(ranks.values())]
        if len(best) > 1:
            twins = " and ".join(repr(names[at]) for at in best)
            raise InputError(f"{file}: the columns {twins} could each be the {role}; rename or remove one")
        if best:
            columns[role] = best[0]
    # MetaTrader's Python package writes whole seconds under "time", and milliseconds beside it.
    if "time" in columns and "timemsc" in (plain := list(map(plain_name, names))):
        columns["time"] = plain.index("timemsc")
    if "time" not in columns and "date" in columns:
        columns["time"] = columns.pop("date")
    return columns


def only_column(file: File, names: Sequence[str], *roles: str, what: str) -> int | None:
    """Finds the column for `what`, where a wrong choice between two would change a trade."""
    found = [at for at, name in enumerate(names) if any(_rank(name, role) is not None for role in roles)]
    if len(found) > 1:
        twins = " and ".join(repr(names[at]) for at in found)
        raise InputError(
            f"{file}: the columns {twins} could each be the {what}; keep one, and remove the rest or add the "
            "word note to their headings"
        )
    return found[0] if found else None


def vendor_columns(file: File, names: Sequence[str], wanted: Mapping[str, str]) -> dict[str, int]:
    """Finds each role's column by the one name that a vendor gives it. All must be there."""
    plain = [plain_name(name) for name in names]
    for name in wanted.values():
        if plain_name(name) not in plain:
            raise missing_column(file, names, name)
    return {role: plain.index(plain_name(name)) for role, name in wanted.items()}


def unused_columns(
    names: Sequence[str], columns: Mapping[str, int], roles: Iterable[str], purpose: str = ""
) -> str:
    """Words a note on any unused columns, with the role that each could have been meant for."""
    lacking = {alias: role for role in roles if role not in (*columns, "date") for alias in _spellings(role)}
    unused = []
    for at, name in enumerate(names):
        if at not in columns.values() and name and not UNNAMED_INDEX.fullmatch(name):
            near = [] if is_known(name) else get_close_matches(plain_name(name), lacking, n=1, cutoff=0.75)
            unused.append(repr(name[:30]) + "".join(f" (did you mean {lacking[alias]}?)" for alias in near))
    subject = "the column {} is" if len(unused) == 1 else "the columns {} are"
    return f"{subject.format(', '.join(unused[:_NAMES_LISTED]))} not used{purpose}" if unused else ""


def missing_column(file: File, names: Sequence[str], wanted: str) -> InputError:
    listed = ", ".join(repr(name[:30]) for name in names[:_NAMES_LISTED])
    return InputError(f"{file} has no column for {wanted}; its columns are {listed}. Rename the right one")
