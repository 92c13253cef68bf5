"""What a venue allows, as data."""

from typing import Literal

from msgspec import Struct

AccountKind = Literal["cash", "margin"]


class VenueLimits(Struct, frozen=True):
    """Every venue is also spared market orders that could meet our own resting orders."""

    post_only: bool = True
    two_sided_when_flat: bool = True
    cross_zero: bool = True  # one order may take a long position short, or the reverse
    short: bool = True
    requests_per_minute: int = 0  # for orders, amendments and cancels; 0 is no limit
    collars: bool = False  # it honours `SubmitOrder.collar`
    in_quotes: bool = True  # our resting orders are part of the feed's quotes, as simulated ones are not
    reduce_only: bool = False  # it honours `SubmitOrder.reduce_only`
    latency: int = 0  # one way, in nanoseconds, as the broker measured it; 0 if it did not
    amends: bool = False  # it takes `AmendOrder`
    auction_cutoff: int = 0  # it takes `at_close` orders until this long before the close; 0 if it takes none
    budgets: bool = False  # it honours `SubmitOrder.budget`


class InstrumentSpec(Struct, frozen=True, omit_defaults=True):
    """Prices and quantities in billionths, `min_notional` in money units. Zero is "not stated"."""

    tick: int = 0
    lot: int = 0
    min_quantity: int = 0
    min_notional: int = 0
    tick_below_one: int = 0  # a finer step for prices under 1
    short: bool = True
    tolerance: int = 0  # the broker's position may differ from ours by this much, such as by dust
    multiplier: int = 0  # money for a price move of 1 in one unit, in billionths
    currency: str = ""  # that prices and fees are in
    maker_fee: float | None = None  # the account's, as shares of the value traded
    taker_fee: float | None = None
    closes_dust: bool = False  # a reduce-only order is exempt from `min_notional`
    tick_bands: tuple[tuple[int, int], ...] = ()  # in place of `tick`: from each price up, the step. From 0
    is_derivative: bool = False  # a future or a perpetual, for which only gains and losses are paid
    expiry: int = 0  # the last trading time
    inverse: bool = False  # a contract is worth `multiplier` of the quote currency; `currency` is the coin
    margin: float = 0.0  # initial: up to 1 a share of the value, and above that money for each contract
    # Of the broker's usual plan, where it does not state the account's. They are written as settings are.
    usual_commission: str = ""
    usual_min_fee: float = 0.0


class Balances(Struct, frozen=True):
    """The account as the broker states it, in money units. None is "not stated"."""

    kind: AccountKind
    # By currency, with what open orders reserve. A coin that is held as a traded symbol is a position, and
    # is left out. So are the open gains and losses of derivatives.
    cash: dict[str, int]
    currency: str = ""  # of the figures below, which are for the whole account
    equity: int | None = None
    initial_margin: int | None = None
    maintenance_margin: int | None = None
