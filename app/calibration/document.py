"""A fit as JSON values, and as a commented configuration."""

from copy import deepcopy
from typing import Any, Final

import tomlkit
from tomlkit.items import Table

from fivezone.app.config.loading import Configuration
from fivezone.app.config.schema import FORMAT_VERSION, SymbolConfig
from fivezone.engine.times import SECOND, duration_text
from fivezone.strategies.calibration.estimate import CRITICAL, Estimate
from fivezone.strategies.calibration.fit import PriceFit, SignalFit, SymbolFit
from fivezone.strategies.settings import StrategySettings

Json = dict[str, Any]

STRATEGY_KEYS: Final = (
    "variance",
    "overnight_share",
    "risk_aversion",
    "fill_probability",
    "adverse_selection",
    "adverse_selection_power",
    "depth",
    "spreads",
    "pace",
    "speculation",
)
# With no fills to go by, a resting order is taken to earn nothing, so that no markets are made.
CAUTIOUS_ADVERSE_SELECTION: Final = 1.0
# In standard errors. The trial runs on the data that was fitted, so two would be too easy.
PROOF_OF_SPECULATION: Final = 3.0


def describe_fit(fit: SymbolFit, given: SymbolConfig, risk_aversion: float | None) -> Json:
    """Each figure has the value `used`, and an estimate or else the reason why it is `assumed`."""
    strategy, touch = given.strategy, fit.prices.get(0)
    too_few = "the trial orders had too few fills"
    adverse = (
        strategy.adverse_selection
        if "adverse_selection" in strategy.model_fields_set
        else CAUTIOUS_ADVERSE_SELECTION
    )
    chosen = risk_aversion or strategy.risk_aversion
    return {
        "seconds": fit.seconds,
        "days": fit.days,
        "order_size": fit.order_size,
        "half_spread": _figure(fit.half_spread),
        "variance": _figure(fit.variance),
        "overnight_share": _figure(
            fit.fitted_overnight_share, fit.overnight_share, "the data has under two nights"
        ),
        "risk_aversion": {
            "used": chosen,
            "given": "Sharpe ratio / volatility" if risk_aversion else "as configured",
        }
        if chosen
        else _figure(None, None, "pass --sharpe and --volatility to set it"),
        "fill_horizon": duration_text(fit.fill_horizon),
        "fill_probability": _figure(touch.probability)
        if touch
        else _figure(None, strategy.fill_probability, too_few),
        "adverse_selection": _adverse_selection(touch, 0, fit) if touch else _figure(None, adverse, too_few),
        "adverse_selection_power": _chosen(
            strategy, "adverse_selection_power", _figure(None, fit.adverse_power, "as the root of the spread")
        ),
        "depth": _chosen(
            strategy,
            "depth",
            {"used": fit.depth, "given": "the median size shown"}
            if fit.depth
            else _figure(None, None, "the quotes have no sizes"),
        ),
        "spreads": _chosen(
            strategy,
            "spreads",
            {
                "used": fit.spreads,
                "given": "the mean of each quarter" if fit.spreads else "it hardly changes",
            },
        ),
        "pace": _chosen(strategy, "pace", _figure(fit.pace)),
        "speculation": _speculation(fit.speculative_pnl, strategy),
        "limit_prices": [
            {
                "offset": offset,
                "fill_probability": _figure(price.probability),
                "adverse_selection": _adverse_selection(price, offset, fit),
            }
            for offset, price in sorted(fit.prices.items())
            if offset
        ],
        "signals": {name: _signal(signal, fit) for name, signal in fit.signals.items()},
    }


def estimate_text(figure: Json) -> str:
    if "assumed" in figure:
        return f"assumed: {figure['assumed']}"
    return figure.get("given") or f"{figure['estimate']:.3g} ± {figure['error']:.2g}"


def configuration_text(fits: dict[str, Json], config: Configuration, keep_worthless: bool) -> str:
    """What was given, with the fit in its place. A lone symbol's fit applies to any symbol."""
    rest: Json = deepcopy(config.given) | {"version": FORMAT_VERSION, "calendar": config.raw["calendar"]}
    shared_signals = rest.pop("signals", {})
    document = tomlkit.document()
    document.add(tomlkit.comment("Written by `fivezone calibrate`. ± is one standard error."))
    document.update({key: value for key, value in rest.items() if not isinstance(value, dict)})
    overrides = rest.get("symbol", {})
    own_tables = {}
    for symbol, fit in fits.items():
        own = overrides.pop(symbol, {})
        strategy = own.pop("strategy", {})
        if len(fits) == 1:
            strategy = rest.pop("strategy", {}) | strategy
        signals = own.pop("signals", {})
        given_signals = {
            name: shared_signals.get(name, {}) | signals.get(name, {}) for name in fit["signals"]
        }
        fitted = {
            "strategy": _strategy_table(symbol, fit, strategy),
            "signals": _signals_table(fit, given_signals, keep_worthless),
        }
        if len(fits) == 1:
            document.update(fitted)
        else:
            own |= fitted
        if own:
            own_tables[symbol] = own
    document.update(
        {key: value for key, value in rest.items() if isinstance(value, dict) and key != "symbol"}
    )
    if own_tables or overrides:
        document["symbol"] = own_tables | overrides
    return tomlkit.dumps(document)


def _figure(estimate: Estimate | None, used: float | None = None, why_not: str = "") -> Json:
    if estimate is None:
        return {"used": used, "assumed": why_not}
    low, high = estimate.interval
    chosen = float(f"{estimate.value if used is None else used:.3g}")
    return {"used": chosen, "estimate": estimate.value, "error": estimate.error, "low": low, "high": high}


def _chosen(given: StrategySettings, key: str, otherwise: Json) -> Json:
    if key in given.model_fields_set:
        return {"used": given.model_dump(mode="json")[key], "given": "as configured"}
    return otherwise


def _speculation(pnl: Estimate | None, given: StrategySettings) -> Json:
    """Trading away from the target loses wherever the model is too kind, so it has to prove itself."""
    if pnl is None:
        return {"used": given.speculation, "given": "as configured"}
    result = f"made {pnl.value:.3g} ± {pnl.error:.2g} an hour" if pnl.error else "found no trade worth making"
    return _figure(pnl) | {
        "used": pnl.value > PROOF_OF_SPECULATION * pnl.error,
        "given": f"with no target, the policy {result} on this data",
    }


def _adverse_selection(price: PriceFit, offset: int, fit: SymbolFit) -> Json:
    """The edge counts as positive only as far as the data is sure of it."""
    estimate = price.adverse_selection
    break_even = 1.0 + offset * fit.tick / fit.half_spread.value
    used = max(estimate.value, min(estimate.value + CRITICAL * estimate.error, break_even))
    edge = (break_even - estimate.value) * fit.half_spread.value
    return _figure(estimate, max(used, -1.0)) | {"passive_edge": edge, "fills": price.fills}


def _signal(signal: SignalFit, fit: SymbolFit) -> Json:
    settings = signal.settings
    rate = signal.persistence.rate if signal.persistence else None
    seconds = rate and Estimate(1.0 / rate.value / SECOND, rate.error / rate.value**2 / SECOND)
    no_fading = "the readings show no steady fading"
    return {
        "verdict": signal.verdict,
        "gain": _figure(signal.strength, signal.used_strength),
        "beta": _figure(
            fit.beta(signal), fit.beta(signal).value * signal.used_strength / (signal.strength.value or 1.0)
        ),
        "kappa": _figure(
            rate and rate.times(fit.day_length), fit.day_length / settings.time_scale, no_fading
        ),
        "time_scale": _figure(seconds, settings.time_scale / SECOND, no_fading),
        "fill_slope": _figure(signal.fill_slope, signal.used_fill_slope),
        "correlations": signal.correlations,
        "noise": settings.noise,
        "window": settings.window and duration_text(settings.window),
    }


def _put(table: Table, key: str, value: Any, comment: str) -> None:
    item = tomlkit.item(value)
    item.comment(comment)
    table[key] = item


def _strategy_table(symbol: str, fit: Json, given: Json) -> Table:
    table = tomlkit.table()
    table.add(
        tomlkit.comment(f"From {fit['seconds'] / 3600:.1f} hours of {symbol!r} on {fit['days']} day(s).")
    )
    table["policy"] = "solved"
    table.add(
        tomlkit.comment(
            f"The half-spread was {estimate_text(fit['half_spread'])}; the engine follows it live."
        )
    )
    for key in STRATEGY_KEYS:
        if fit[key]["used"] is None:
            table.add(tomlkit.comment(f"{key} is {estimate_text(fit[key])}"))
        else:
            _put(table, key, fit[key]["used"], estimate_text(fit[key]))
    _put(table, "fill_horizon", fit["fill_horizon"], f"the trial orders were for {fit['order_size']:g}")
    prices = tomlkit.array()
    for price in fit["limit_prices"]:
        entry, keys = tomlkit.inline_table(), ("fill_probability", "adverse_selection")
        entry.update({"offset": price["offset"]} | {key: price[key]["used"] for key in keys})
        prices.add_line(entry, comment=" and ".join(estimate_text(price[key]) for key in keys))
    if fit["limit_prices"]:
        prices.add_line(indent="")
    table["limit_prices"] = prices
    table.update({key: value for key, value in given.items() if key not in table})
    return table


def _signals_table(fit: Json, given: dict[str, Json], keep_worthless: bool) -> Table:
    signals = tomlkit.table(is_super_table=False)
    signals.add(tomlkit.comment("Gains are in half-spreads, fitted together and then shrunk towards 0."))
    kept = {}
    for name, signal in fit["signals"].items():
        # A signal that the user set up keeps its table, so that how it was set up is not lost.
        if signal["verdict"].startswith("worthless") and not keep_worthless:
            signals.add(
                tomlkit.comment(
                    f"{name!r} is {signal['verdict']} (by itself, a gain of {estimate_text(signal['gain'])})"
                )
            )
            continue
        table = kept[name] = tomlkit.table()
        table.add(tomlkit.comment(signal["verdict"].capitalize() + "."))
        _put(
            table,
            "gain",
            signal["gain"]["used"],
            f"{estimate_text(signal['gain'])}; β = {estimate_text(signal['beta'])}",
        )
        _put(
            table,
            "time_scale",
            f"{signal['time_scale']['used']:.9f}".rstrip("0").rstrip(".") + "s",
            estimate_text(signal["time_scale"]),
        )
        _put(table, "fill_slope", signal["fill_slope"]["used"], estimate_text(signal["fill_slope"]))
        table["noise"] = signal["noise"]
        table["correlations"] = tomlkit.inline_table()
        table["correlations"].update(signal["correlations"])
        if signal["window"]:
            table["window"] = signal["window"]
        table.update({key: value for key, value in given[name].items() if key not in table and key != "beta"})
    signals.update(kept)
    return signals
