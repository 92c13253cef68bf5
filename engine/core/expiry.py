"""Takes a future to its expiry: warnings, then closing trades only, then the settlement."""

from typing import Final

from fivezone.engine.core.trader import Trader
from fivezone.engine.fixed import UNIT, fixed_text
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import Booked
from fivezone.engine.times import DAY, time_text

EXPIRING: Final = "expiring"
WARNED_FOR: Final = 7 * DAY  # a roll is usually made about a week ahead


def follow_expiry(trader: Trader, shared: Shared) -> None:
    """Call whenever its timer fires, an order ends, or the expiry changes."""
    now = shared.timeline.now
    symbol = trader.symbol
    instrument = trader.instrument
    position = trader.position
    expiry = instrument.expiry
    close_only_from = expiry - trader.limits.settings.close_only_before
    if (now >= close_only_from, now >= expiry) != (trader.limits.is_close_only, instrument.has_expired):
        trader.limits.is_close_only = now >= close_only_from
        instrument.has_expired = now >= expiry
        shared.control.has_changed = True
    if not (expiry - WARNED_FOR <= now < expiry and (position.quantity or trader.sizing.aim)):
        shared.outbox.clear_alarm(EXPIRING, symbol)
    else:
        message = f"a position in {symbol} must be closed or rolled before it expires at {time_text(expiry)}"
        shared.outbox.raise_alarm(EXPIRING, message, symbol, "warning")
    if now < expiry:
        coming = [time for time in (expiry - WARNED_FOR, close_only_from, expiry) if time > now]
        shared.timeline.set_timer(min(coming), symbol)
    elif not (trader.tracker.buys or trader.tracker.sells):
        _settle(trader, shared)


def _settle(trader: Trader, shared: Shared) -> None:
    now = shared.timeline.now
    position = trader.position
    held = position.quantity
    if trader.parents.working:
        trader.parents.end_all("expired", "the contract has expired")
        trader.follow_parents(now)
    if not held:
        return
    price = position.mark / UNIT
    trader.intake.withdraw()
    position.adopt(0, shared.orders.sent)
    trader.on_adopted(-held)
    shared.outbox.outputs.append(
        Booked(now, trader.symbol, "settlement", price, held, 0, trader.instrument.rate)
    )
    message = (
        f"{trader.symbol} has expired with {fixed_text(held)} held, which is settled at its last price of"
        f" {fixed_text(position.mark)}"
    )
    if trader.is_live:
        message += "; a broker settles at the exchange's price, or delivers, so look at the account"
    shared.outbox.notify("error" if trader.is_live else "warning", "settled", message, trader.symbol)
