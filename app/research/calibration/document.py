"""A fit's summary as a commented configuration."""

from copy import deepcopy

import tomlkit
from tomlkit.items import Table as TomlTable

from fivezone.app.config.loading import Configuration
from fivezone.app.config.paths import Table
from fivezone.app.config.schema import FORMAT_VERSION
from fivezone.app.research.calibration import wording
from fivezone.app.research.calibration.summary import Figure, SymbolSummary
from fivezone.app.research.calibration.wording import MEANINGS, SIGNAL_MEANINGS, measured, origin
from fivezone.strategies.signals.settings import SignalSettings


def configuration_text(fits: dict[str, SymbolSummary], given: Configuration, tried: Configuration) -> str:
    """Writes out `given` with the fitted values in it. `tried` has the signals that were fitted."""
    tables: Table = deepcopy(given.given) | {"version": FORMAT_VERSION, "calendar": given.raw["calendar"]}
    tables.setdefault("strategy", {}).setdefault("policy", given.settings.strategy.policy)
    is_shared = _is_for_any_symbol(fits, given)
    if not is_shared:
        _hand_down_replaced(tables, fits, given)
    for symbol, fit in fits.items():
        table = tables if is_shared else _table_at(tables, "symbol", symbol)
        settings = tried.for_symbol(symbol)
        # Adaptive goes on trying every signal, even one that these ticks lack.
        keep_worthless = names_signals(given) or settings.strategy.policy == "adaptive"
        table["strategy"] = _strategy_table(symbol, fit, table.get("strategy", {}))
        table["signals"] = _signals_table(fit, settings.signals, keep_worthless)
    document = tomlkit.document()
    for line in ("Written by `fivezone calibrate`. Pass it as --config.", wording.CAUTION, wording.IN_SAMPLE):
        document.add(tomlkit.comment(line))
    document.update(sorted(tables.items(), key=lambda item: (isinstance(item[1], dict), item[0] == "symbol")))
    return tomlkit.dumps(document)


def names_signals(config: Configuration) -> bool:
    return any("signals" in table for table in (config.raw, *config.settings.symbol.values()))


def _is_for_any_symbol(fits: dict[str, SymbolSummary], given: Configuration) -> bool:
    """A lone symbol's fit goes in the shared tables, unless that symbol's table would hide it there."""
    symbol_tables = given.settings.symbol
    is_lone = len({*fits, *given.settings.symbols, *symbol_tables}) == 1
    return is_lone and not any("strategy" in table or "signals" in table for table in symbol_tables.values())


def _hand_down_replaced(tables: Table, fits: dict[str, SymbolSummary], given: Configuration) -> None:
    """A shared key that may not stand beside a fitted one is left to the symbols that were not fitted."""
    paths = [["signals", name, "beta"] for name in tables.get("signals", ())]
    if any(fit.risk_aversion.used for fit in fits.values()):
        paths.append(["strategy", "urgency"])
    unfitted = sorted({*given.settings.symbols, *given.settings.symbol} - fits.keys())
    for *path, key in paths:
        value = _table_at(tables, *path).pop(key, None)
        for symbol in unfitted if value is not None else ():
            _table_at(tables, "symbol", symbol, *path).setdefault(key, value)


def _table_at(table: Table, *path: str) -> Table:
    for name in path:
        table = table.setdefault(name, {})
    return table


def _put(table: TomlTable, key: str, figure: Figure, text: str = "") -> None:
    item = tomlkit.item(text or figure.used)
    item.comment(origin(figure))
    table[key] = item


def _say(table: TomlTable, *lines: str) -> None:
    for line in lines:
        table.add(tomlkit.comment(line))


def _strategy_table(symbol: str, fit: SymbolSummary, given: Table) -> TomlTable:
    table = tomlkit.table()
    _say(table, f"Fitted to {symbol!r}, from {wording.span(fit)}.", *wording.trading_costs(fit))
    table.update({key: value for key, value in given.items() if key == "policy"})
    figures = fit.figures()
    del figures["half_spread"]  # the engine follows it live
    for key, figure in figures.items():
        _say(table, f"{MEANINGS[key]}.")
        if figure.used is None:
            _say(table, f"{key} is {origin(figure)}")
        else:
            _put(table, key, figure)
        if key == "fill_probability":
            table["fill_horizon"] = fit.fill_horizon
    _say(table, "Other prices to rest at. Offset 1 is a tick behind the best price, and -1 a tick inside.")
    prices = tomlkit.array()
    for price in fit.limit_prices:
        entry = tomlkit.inline_table()
        entry["offset"] = price.offset
        entry["fill_probability"] = price.fill_probability.used
        entry["adverse_selection"] = price.adverse_selection.used
        comment = f"measured {measured(price.fill_probability)} and {measured(price.adverse_selection)}"
        prices.add_line(entry, comment=comment)
    if fit.limit_prices:
        prices.add_line(indent="")
    table["limit_prices"] = prices
    replaced = (*table, *figures, *(["urgency"] if "risk_aversion" in table else []))
    table.update({key: value for key, value in given.items() if key not in replaced})
    return table


def _signals_table(fit: SymbolSummary, tried: dict[str, SignalSettings], keep_worthless: bool) -> TomlTable:
    given = {
        name: settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        for name, settings in tried.items()
    }
    signals = tomlkit.table(is_super_table=False)
    if fit.signals:
        _say(signals, *(f"{key}: {meaning}." for key, meaning in SIGNAL_MEANINGS.items()))
    kept = {}
    for name, signal in fit.signals.items():
        # A signal that the user set up keeps its table, so that how it was set up is not lost.
        if signal.verdict.startswith("worthless") and not keep_worthless:
            alone = f" (alone, its gain is {measured(signal.gain)})" if signal.gain.error else ""
            _say(signals, f"Left out: {name!r} is {signal.verdict}{alone}.")
            continue
        table = kept[name] = tomlkit.table()
        _say(table, signal.verdict.capitalize() + ".")
        _put(table, "gain", signal.gain)
        seconds = f"{signal.time_scale.used:.9f}".rstrip("0").rstrip(".")
        _put(table, "time_scale", signal.time_scale, text=f"{seconds}s")
        _put(table, "fill_slope", signal.fill_slope)
        table["noise"] = signal.noise
        table["correlations"] = tomlkit.inline_table()
        table["correlations"].update(signal.correlations)
        if signal.window:
            table["window"] = signal.window
        table.update({key: value for key, value in given[name].items() if key not in table and key != "beta"})
    # A signal whose readings are forecasts has nothing to fit.
    signals.update(kept | {name: settings for name, settings in given.items() if name not in fit.signals})
    return signals
