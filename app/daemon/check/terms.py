"""The steps, fees and latency that the venue tells, held against the settings."""

import time
from collections.abc import Iterator, Mapping
from math import isclose
from typing import Final

from fivezone.adapters.exchange.settings import ExchangeSettings
from fivezone.app.config.loading import Configuration
from fivezone.app.config.schema import SymbolConfig
from fivezone.app.daemon.check.report import Report
from fivezone.engine.events import Quote, VenueDeclared
from fivezone.engine.fixed import UNIT, fixed_text, to_fixed
from fivezone.engine.market.futures import is_future, known_multiplier
from fivezone.engine.market.names import currency_code
from fivezone.engine.settings import FeeSettings
from fivezone.engine.times import MILLISECOND
from fivezone.engine.venue import InstrumentSpec

# A fee for each unit is a share of the value only at one price, and a latency is never the same twice.
FEE_TOLERANCE: Final = {"value": 0.01, "unit": 0.25}
LATENCY_FACTOR: Final = 2.0
LATENCY_SLACK_MS: Final = 20.0


def compare_terms(
    declared: VenueDeclared, quotes: Mapping[str, Quote], config: Configuration, report: Report
) -> None:
    for symbol in config.settings.symbols:
        spec = declared.instruments.get(symbol, InstrumentSpec())
        settings = config.for_symbol(symbol)
        quote = quotes.get(symbol)
        price = float(quote.bid + quote.ask) / 2.0 if quote else 0.0
        multiplier = settings.instrument.multiplier or spec.multiplier / UNIT or 1.0
        may_short = declared.limits.short and spec.short
        remedies = "; ".join(_contradictions(symbol, spec, settings, price, multiplier, may_short))
        tick = _step_at(spec, price) if spec.tick_bands else spec.tick
        steps = {"price step": tick, "lot": spec.lot, "smallest order": spec.min_quantity}
        told = ", ".join(f"{name} {fixed_text(step)}" for name, step in steps.items() if step)
        found = (told or "the broker states none") + ("" if may_short else ", no short sales")
        report.add(
            f"steps {symbol}",
            found,
            remedies,
            tick_size=tick / UNIT or None,
            lot_size=spec.lot / UNIT or None,
        )
        _compare_fees(symbol, spec, settings.exchange, price * multiplier, report)


def compare_latency(latency: int, account_took: int, exchange: ExchangeSettings, report: Report) -> None:
    one_way = latency / MILLISECOND
    remedy = ""
    is_set = "latency_ms" in exchange.model_fields_set
    used = exchange.latency_ms if is_set or not latency else one_way
    round_trip = (2 * latency or account_took) / MILLISECOND
    found = f"{round_trip:,.1f} ms{'' if latency else ' to read the account'}"
    # A latency that is set too high only makes the strategy more careful.
    if is_set and one_way > LATENCY_FACTOR * used + LATENCY_SLACK_MS:
        remedy = f"leave exchange.latency_ms out, or set it to {one_way:.0f}"
    found += f"; the strategy assumes {used:,.1f} ms one way"
    report.add("round trip", found, remedy, milliseconds=round_trip)


def _step_at(spec: InstrumentSpec, price: float) -> int:
    bands = spec.tick_bands or ((0, spec.tick_below_one or spec.tick), (UNIT, spec.tick))
    return max(band for band in bands if band[0] <= to_fixed(price))[1]


def _contradictions(
    symbol: str,
    spec: InstrumentSpec,
    settings: SymbolConfig,
    price: float,
    multiplier: float,
    may_short: bool,
) -> Iterator[str]:
    given = settings.instrument
    largest = settings.risk.max_order or settings.risk.max_position
    if spec.tick or spec.tick_bands:
        steps = given.tick_bands or (((price, given.tick_size),) if given.tick_size else ())
        for at, step in steps:
            if to_fixed(step) % (least := _step_at(spec, at)):
                key = "tick_bands" if given.tick_bands else "tick_size"
                yield f"leave instrument.{key} out, or use multiples of {fixed_text(least)}"
    if spec.lot and given.lot_size and to_fixed(given.lot_size) % spec.lot:
        yield f"leave instrument.lot_size out, or use a multiple of {fixed_text(spec.lot)}"
    if spec.multiplier and given.multiplier and to_fixed(given.multiplier) != spec.multiplier:
        yield f"leave instrument.multiplier out, or set it to {fixed_text(spec.multiplier)}"
    has_multiplier = spec.multiplier or given.multiplier or known_multiplier(symbol)
    if not has_multiplier and is_future(symbol, time.time_ns(), ()):
        yield "set instrument.multiplier to what one point is worth on one contract, or to 1 for a share"
    if spec.currency and given.currency and given.currency != currency_code(spec.currency):
        yield f"leave instrument.currency out, or set it to {spec.currency}"
    by_value = spec.min_notional / UNIT**2 / (price * multiplier) if price else 0.0
    smallest = max(spec.min_quantity / UNIT, spec.lot / UNIT, by_value)
    if largest and largest < smallest:
        key = "max_order" if settings.risk.max_order else "max_position"
        yield f"raise risk.{key} to the venue's smallest order, {smallest:.9g}"
    if not may_short and (settings.strategy.target or 0.0) < 0.0:
        yield "set a strategy.target that is not short"


def _fee_text(fees: FeeSettings, key: str) -> str:
    fee = fees.fee(key)
    each = "an order" if key.startswith("min_") else "a unit"
    amounts = [f"{fee.amount:g} {each}"] * bool(fee.amount or not fee.share)
    shares = [f"{fee.share * 1e4:g} basis points"] * bool(fee.share)
    return f"exchange.{key} is {' and '.join(amounts + shares)}"


def _compare_fees(
    symbol: str, spec: InstrumentSpec, fees: FeeSettings, unit_value: float, report: Report
) -> None:
    parts = []
    remedies = []
    for side, told in (("maker", spec.maker_fee), ("taker", spec.taker_fee)):
        given = fees.fee(f"{side}_fee")
        setting = _fee_text(fees, f"{side}_fee")
        if told is None:
            parts.append(setting)
            continue
        parts.append(f"{side} {told * 1e4:g} basis points")
        if fees.states_fees and (unit_value or not given.amount):
            share = given.share + (given.amount and given.amount / unit_value)
            if not isclose(share, told, rel_tol=FEE_TOLERANCE["unit" if given.amount else "value"]):
                remedies.append(f"{setting}, so leave both fees out to use the venue's")
    others = ("commission", "sale_fee", "min_commission", "min_fee")
    usual = fees.or_usual(spec.usual_commission, spec.usual_min_fee)
    for key in (key for key in others if not usual.fee(key).is_zero):
        is_assumed = key not in fees.model_fields_set
        parts.append(_fee_text(usual, key) + " (assumed from the broker's usual plan)" * is_assumed)
    is_untold = spec.maker_fee is None and spec.taker_fee is None
    found = ("the broker states none; " if is_untold else "") + ", ".join(parts)
    report.add(
        f"fees {symbol}", found, "; ".join(remedies), maker_fee=spec.maker_fee, taker_fee=spec.taker_fee
    )
