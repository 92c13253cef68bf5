"""A fit's summary as a commented configuration."""

from copy import deepcopy
from typing import Any

import tomlkit
from tomlkit.items import Table

from fivezone.app.calibration.summary import STRATEGY_KEYS, Json, estimate_text
from fivezone.app.config.loading import Configuration


def configuration_text(fits: dict[str, Json], config: Configuration, keep_worthless: bool) -> str:
    """What was given, with the fit in its place. A lone symbol's fit applies to any symbol."""
    rest: Json = deepcopy(config.given) | {
        "version": config.settings.version,
        "calendar": config.raw["calendar"],
    }
    policy = "adaptive" if config.settings.strategy.policy == "adaptive" else "solved"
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
            "strategy": _strategy_table(symbol, fit, strategy, policy),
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


def _put(table: Table, key: str, value: Any, comment: str) -> None:
    item = tomlkit.item(value)
    item.comment(comment)
    table[key] = item


def _strategy_table(symbol: str, fit: Json, given: Json, policy: str) -> Table:
    table = tomlkit.table()
    table.add(
        tomlkit.comment(f"From {fit['seconds'] / 3600:.1f} hours of {symbol!r} on {fit['days']} day(s).")
    )
    table["policy"] = policy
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
    replaced = (*table, *STRATEGY_KEYS, *(["urgency"] if "risk_aversion" in table else []))
    table.update({key: value for key, value in given.items() if key not in replaced})
    return table


def _signals_table(fit: Json, given: dict[str, Json], keep_worthless: bool) -> Table:
    signals = tomlkit.table(is_super_table=False)
    signals.add(tomlkit.comment("Gains are in half-spreads, fitted together and then shrunk towards 0."))
    kept = {}
    for name, signal in fit["signals"].items():
        # A signal that the user set up keeps its table, so that how it was set up is not lost.
        if signal["verdict"].startswith("worthless") and not keep_worthless:
            alone = (
                f" (by itself, a gain of {estimate_text(signal['gain'])})" if signal["gain"]["error"] else ""
            )
            signals.add(tomlkit.comment(f"{name!r} is {signal['verdict']}{alone}"))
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
