"""The order protocol's messages. docs/mqtt-orders.md is their specification."""

from typing import Annotated, Final, Literal

import msgspec
from msgspec import Meta, Struct

from fivezone.adapters.mqtt.payloads import WireTime, decoder, read_time
from fivezone.engine.events import BUY, SELL, Liquidity, OrderReported, ReportStatus, VenueDeclared
from fivezone.engine.fixed import fixed_text, money_text, to_fixed, to_money
from fivezone.engine.market.names import currency_code
from fivezone.engine.outputs import AmendOrder, SubmitOrder
from fivezone.engine.times import time_text
from fivezone.engine.venue import AccountKind, Balances, InstrumentSpec, VenueLimits

VERSION: Final = 1
HEARTBEAT_SECONDS: Final = 0.5

Name = Annotated[str, Meta(min_length=1, max_length=200)]
Number = Annotated[str, Meta(pattern=r"^-?[0-9]{1,20}(\.[0-9]{1,9}0{0,20})?\Z")]
Size = Annotated[str, Meta(pattern=r"^[0-9]{1,20}(\.[0-9]{1,9}0{0,20})?\Z")]
Money = Annotated[str, Meta(pattern=r"^-?[0-9]{1,40}(\.[0-9]{1,40})?\Z")]
Currency = Annotated[str, Meta(pattern=r"^([A-Za-z0-9]{2,12})?\Z")]


class Wire(Struct, tag_field="type", kw_only=True):
    """Unknown fields are ignored, so that either side can gain some without a new version."""

    version: int = VERSION

    def __post_init__(self) -> None:
        if self.version != VERSION:
            raise ValueError(f"it is in version {self.version} of the order protocol, and we speak {VERSION}")


class Hello(Wire, tag="hello"):
    pass


class KeepAlive(Wire, tag="keep_alive"):
    session: Name


class Submit(Wire, tag="submit"):
    session: Name
    order_id: Name
    symbol: Name
    side: Literal["buy", "sell"]
    quantity: Number
    price: Number | None
    post_only: bool
    expires_ms: int
    collar: Size | None = None
    at_close: bool = False
    cancel_after_ms: Annotated[int, Meta(gt=0, le=86_400_000)] | None = None
    budget: Money | None = None

    @classmethod
    def of(cls, command: SubmitOrder, session: str, expires_ms: int, cancel_after_ms: int = 0) -> "Submit":
        return cls(
            session=session,
            order_id=command.order_id,
            symbol=command.symbol,
            side="buy" if command.side == BUY else "sell",
            quantity=fixed_text(command.quantity),
            price=None if command.price is None else fixed_text(command.price),
            post_only=command.post_only,
            expires_ms=expires_ms,
            collar=None if command.collar is None else fixed_text(command.collar),
            at_close=command.at_close,
            cancel_after_ms=None if command.at_close else cancel_after_ms or None,
            budget=money_text(command.budget) if command.budget else None,
        )

    def command(self, now: int) -> SubmitOrder:
        return SubmitOrder(
            time=now,
            symbol=self.symbol,
            order_id=self.order_id,
            side=BUY if self.side == "buy" else SELL,
            quantity=to_fixed(self.quantity),
            price=None if self.price is None else to_fixed(self.price),
            post_only=self.post_only,
            collar=None if self.collar is None else to_fixed(self.collar),
            at_close=self.at_close,
            budget=max(_read(self.budget) or 0, 0),
        )


class Amend(Wire, tag="amend"):
    session: Name
    order_id: Name
    symbol: Name
    revision: Annotated[int, Meta(ge=1, lt=2**31)]
    quantity: Number
    price: Number
    post_only: bool
    expires_ms: int

    @classmethod
    def of(cls, command: AmendOrder, session: str, expires_ms: int) -> "Amend":
        return cls(
            session=session,
            order_id=command.order_id,
            symbol=command.symbol,
            revision=command.revision,
            quantity=fixed_text(command.quantity),
            price=fixed_text(command.price),
            post_only=command.post_only,
            expires_ms=expires_ms,
        )

    def command(self, now: int) -> AmendOrder:
        quantity, price = to_fixed(self.quantity), to_fixed(self.price)
        return AmendOrder(now, self.symbol, self.order_id, self.revision, quantity, price, self.post_only)


class Cancel(Wire, tag="cancel"):
    session: Name
    order_id: Name
    symbol: Name


class LookUp(Wire, tag="query_order"):
    session: Name
    order_id: Name
    symbol: Name


class AskAccount(Wire, tag="query_account"):
    session: Name
    request_id: Name


class Steps(Struct):
    tick: Size = "0"
    lot: Size = "0"
    min_quantity: Size = "0"
    min_notional: Size = "0"
    tick_below_one: Size = "0"
    short: bool = True
    multiplier: Size = "0"
    currency: Currency = ""
    is_derivative: bool = False
    expiry: WireTime | None = None
    inverse: bool = False
    margin: Size = "0"

    def __post_init__(self) -> None:
        if self.expiry is not None:
            read_time(self.expiry)


class Heartbeat(Wire, tag="heartbeat"):
    session: Name
    clock_ms: int
    mode: Literal["simulated", "paper", "real"]
    limits: VenueLimits = VenueLimits()
    instruments: dict[str, Steps] = {}
    keep_alive: bool = False  # it honours `Submit.cancel_after_ms`

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("requests_per_minute", "auction_cutoff"):
            if getattr(self.limits, name) < 0:
                raise ValueError(f"{name} is negative")

    def declaration(self) -> VenueDeclared:
        instruments = {
            symbol: InstrumentSpec(
                tick=to_fixed(steps.tick),
                lot=to_fixed(steps.lot),
                min_quantity=to_fixed(steps.min_quantity),
                min_notional=to_money(steps.min_notional),
                tick_below_one=to_fixed(steps.tick_below_one),
                short=steps.short,
                multiplier=to_fixed(steps.multiplier),
                currency=steps.currency,
                is_derivative=steps.is_derivative or steps.inverse,
                expiry=0 if steps.expiry is None else read_time(steps.expiry),
                inverse=steps.inverse,
                margin=float(steps.margin),
            )
            for symbol, steps in self.instruments.items()
        }
        return VenueDeclared(self.limits, instruments)


class Offline(Wire, tag="offline"):
    session: Name


class OrderState(Struct):
    order_id: Name
    symbol: Name
    status: ReportStatus
    filled: Size = "0"
    value: Money = "0"
    fee: Money | None = None
    liquidity: Liquidity | None = None
    reason: str = ""
    time: WireTime | None = None
    revision: Annotated[int, Meta(ge=0, lt=2**31)] = 0

    def __post_init__(self) -> None:
        if self.time is not None:
            read_time(self.time)

    @classmethod
    def of(cls, report: OrderReported) -> "OrderState":
        return cls(
            order_id=report.order_id,
            symbol=report.symbol,
            status=report.status,
            filled=fixed_text(report.filled),
            value=money_text(report.value),
            fee=None if report.fee is None else money_text(report.fee),
            liquidity=report.liquidity,
            reason=report.reason,
            time=time_text(report.time),
            revision=report.revision,
        )

    def event(self, now: int) -> OrderReported:
        return OrderReported(
            time=now if self.time is None else read_time(self.time),
            symbol=self.symbol,
            order_id=self.order_id,
            status=self.status,
            filled=to_fixed(self.filled),
            value=to_money(self.value),
            fee=_read(self.fee),
            liquidity=self.liquidity,
            reason=self.reason[:500],
            revision=self.revision,
        )


class BalanceSheet(Struct):
    kind: AccountKind
    cash: dict[Currency, Money]
    currency: Currency = ""
    equity: Money | None = None
    initial_margin: Money | None = None
    maintenance_margin: Money | None = None

    def balances(self) -> Balances:
        return Balances(
            kind=self.kind,
            cash={currency_code(currency): to_money(amount) for currency, amount in self.cash.items()},
            currency=currency_code(self.currency),
            equity=_read(self.equity),
            initial_margin=_read(self.initial_margin),
            maintenance_margin=_read(self.maintenance_margin),
        )


def _read(text: str | None) -> int | None:
    return None if text is None else to_money(text)


class Report(Wire, kw_only=True):
    session: Name
    sequence: int


class OrderReport(Report, tag="order"):
    order: OrderState


class AccountReport(Report, tag="account"):
    request_id: Name
    positions: dict[str, Number]
    open_orders: list[OrderState]
    balances: BalanceSheet | None = None


class Throttled(Report, tag="throttled"):
    retry_after_ms: Annotated[int, Meta(ge=0, le=86_400_000)]


Request = Hello | KeepAlive | Submit | Amend | Cancel | LookUp | AskAccount
Answer = Heartbeat | Offline | OrderReport | AccountReport | Throttled

encode = msgspec.json.Encoder().encode
read_requests = decoder(Request)
read_answers = decoder(Answer)
