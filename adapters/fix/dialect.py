"""The fields of each request, in the version and the dialect of one counterpart."""

import re
from collections.abc import Mapping, Sequence
from typing import Final

from fivezone.adapters.fix.options import FixOptions, is_sendable
from fivezone.adapters.fix.order import Order
from fivezone.adapters.fix.tags import Tag
from fivezone.adapters.fix.wire import Fields, Message, timestamp
from fivezone.engine.errors import InputError
from fivezone.engine.events import BUY
from fivezone.engine.fixed import fixed_text
from fivezone.engine.outputs import AmendOrder, SubmitOrder
from fivezone.engine.venue import VenueLimits

# The values of TimeInForce and OrdType.
DAY: Final = "0"
IMMEDIATE_OR_CANCEL: Final = "3"
GOOD_TILL_DATE: Final = "6"
AT_THE_CLOSE: Final = "7"
MARKET: Final = "1"
LIMIT: Final = "2"
MARKET_ON_CLOSE: Final = "5"
LIMIT_ON_CLOSE: Final = "B"

_TIME_IN_FORCE: Final = re.compile(r"\b(TIF|GTD|IOC)\b|time.?in.?force|expire.?(time|date)", re.IGNORECASE)
_NOT_TAKEN: Final = re.compile(r"support|invalid|incorrect|unknown|allow|permit|only", re.IGNORECASE)


class Dialect:
    def __init__(self, options: FixOptions, symbols: Sequence[str]) -> None:
        self.amends = options.amends
        self.asks_status = True
        self._options = options
        self._tags = tags = options.tags
        self._refused = {IMMEDIATE_OR_CANCEL, GOOD_TILL_DATE} if options.day_orders_only else set()
        self._accepted = {DAY, AT_THE_CLOSE}
        self._names = {symbol: self._name(symbol) for symbol in symbols}
        for key, table in (("tags.symbols", tags.symbols), ("held", options.held)):
            if strays := sorted(set(table) - set(symbols)):
                raise InputError(f"broker.{key} has {strays[0]}, which is not in symbols; add or remove it")
        for symbol, name in self._names.items():
            if not is_sendable(name[Tag.Symbol]):
                raise InputError(f"FIX cannot spell {symbol!r}; give its tag 55 in broker.tags.symbols")
            if list(self._names.values()).count(name) > 1:
                raise InputError(
                    f"{symbol} has another symbol's tags; tell them apart in broker.tags.symbols"
                )

    def limits(self) -> VenueLimits:
        options = self._options
        return VenueLimits(
            post_only=bool(self._tags.post_only),
            cross_zero=not self._tags.short_sale,
            requests_per_minute=options.requests_per_minute,
            collars=True,
            in_quotes=not options.sandbox,
            amends=self.amends,
            auction_cutoff=options.auction_cutoff,
        )

    def time_in_force(self, command: SubmitOrder) -> str:
        if command.at_close:
            return AT_THE_CLOSE
        if command.price is None:
            wanted = DAY if command.collar is None else IMMEDIATE_OR_CANCEL
        else:
            wanted = GOOD_TILL_DATE if self._options.cancel_after else DAY
        return DAY if wanted in self._refused else wanted

    def note_accepted(self, order: Order) -> None:
        self._accepted.add(order.time_in_force)

    def learn_from(self, order: Order, refusal: Message) -> bool:
        """Returns whether the counterpart has said that it takes no order with this time in force."""
        text = refusal[Tag.Text]
        is_named = refusal.count(Tag.RefTagID) in (Tag.TimeInForce, Tag.ExpireTime) or bool(
            _TIME_IN_FORCE.search(text) and _NOT_TAKEN.search(text)
        )
        if not is_named or not order.time_in_force or order.time_in_force in self._accepted:
            return False
        self._refused.add(order.time_in_force)
        return True

    def new_order(self, order: Order, command: SubmitOrder, now: int) -> Fields:
        """A market order goes as a limit at its collar. `now` is by the counterpart's clock."""
        price = command.collar if command.price is None else command.price
        return {Tag.ClOrdID: order.order_id, **self._terms(order, command.quantity, price, now)}

    def replace(self, order: Order, command: AmendOrder, now: int) -> Fields:
        terms = self._terms(order, command.quantity, command.price, now)
        return {Tag.ClOrdID: order.cl_ord_id(command.revision), **self._reference(order), **terms}

    def cancel(self, order: Order, now: int) -> Fields:
        return {
            Tag.ClOrdID: f"{order.order_id}-c{order.cancels}",
            **self._reference(order),
            **self._subject(order),
            Tag.TransactTime: timestamp(now),
            Tag.OrderQty: fixed_text(order.quantity),
            **numbered(self._tags.cancel),
        }

    def status(self, order: Order) -> Fields:
        return {
            Tag.ClOrdID: order.cl_ord_id(order.revision),
            Tag.OrderID: order.venue_id,
            **self._subject(order),
        }

    def positions(self, request_id: str, now: int) -> Fields:
        return {
            Tag.PosReqID: request_id,
            Tag.PosReqType: "0",
            Tag.Account: self._options.account or "",
            Tag.AccountType: "1",
            Tag.ClearingBusinessDate: timestamp(now)[:8],
            Tag.TransactTime: timestamp(now),
        }

    def symbol_of(self, message: Message) -> str:
        """Empty for what is not one of our symbols in our account."""
        if self._options.account and message[Tag.Account] not in ("", self._options.account):
            return ""
        fits = [
            symbol
            for symbol, name in self._names.items()
            if message[Tag.Symbol] and all(message[tag] in ("", value) for tag, value in name.items())
        ]
        return fits[0] if len(fits) == 1 else ""

    def _terms(self, order: Order, quantity: int, price: int | None, now: int) -> Fields:
        tags = self._tags
        fields: Fields = {
            **self._subject(order),
            Tag.HandlInst: "1",
            Tag.TransactTime: timestamp(now),
            Tag.OrderQty: fixed_text(quantity),
            Tag.OrdType: MARKET if price is None else LIMIT,
            Tag.Price: "" if price is None else fixed_text(price),
            Tag.TimeInForce: order.time_in_force,
            **numbered(tags.order),
            **numbered(tags.short_sale if order.is_short_sale else {}),
            **numbered(tags.post_only if order.is_post_only else {}),
        }
        if fields[Tag.TimeInForce] == GOOD_TILL_DATE:
            fields[Tag.ExpireTime] = timestamp(now + self._options.cancel_after)
        if order.time_in_force == AT_THE_CLOSE and tags.at_close:
            fields |= {Tag.TimeInForce: DAY, **numbered(tags.at_close)}
        elif order.time_in_force == AT_THE_CLOSE and self._options.version == "FIX.4.2":
            fields |= {
                Tag.TimeInForce: DAY,
                Tag.OrdType: MARKET_ON_CLOSE if price is None else LIMIT_ON_CLOSE,
            }
        return fields

    def _reference(self, order: Order) -> Fields:
        """FIX names the last id that has not been refused, even if it has not been answered."""
        revision = order.pending_revision or order.revision if self._options.original_id == "last" else 0
        return {Tag.OrigClOrdID: order.cl_ord_id(revision), Tag.OrderID: order.venue_id}

    def _subject(self, order: Order) -> Fields:
        sale = numbered(self._tags.short_sale).get(Tag.Side, "2") if order.is_short_sale else "2"
        return {
            Tag.Account: self._options.account or "",
            **self._name(order.symbol),
            Tag.Side: "1" if order.side == BUY else sale,
        }

    def _name(self, symbol: str) -> Fields:
        return {Tag.Symbol: symbol, **numbered(self._tags.symbols.get(symbol, {}))}


def numbered(table: Mapping[str, str]) -> Fields:
    return {int(tag): value for tag, value in table.items()}
