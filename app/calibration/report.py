"""A calibration as tables, for the terminal and for its page."""

from pathlib import Path
from typing import Any

from fivezone.app.calibration.summary import STRATEGY_KEYS, Json, estimate_text
from fivezone.app.report.page import Lines, Section, Table, Text, write_page


def tables(symbol: str, fit: Json) -> list[Table]:
    figures = [(key, fit[key]) for key in ("half_spread", *STRATEGY_KEYS)]
    for price in fit["limit_prices"]:
        figures += [
            (f"{key} at offset {price['offset']:+d}", price[key])
            for key in ("fill_probability", "adverse_selection")
        ]
    market = [(key, _used(figure), estimate_text(figure)) for key, figure in figures]
    signals = [
        (
            name,
            _used(signal["gain"]),
            *(
                estimate_text(signal[key]).partition(":")[0]
                for key in ("gain", "beta", "time_scale", "fill_slope")
            ),
            signal["verdict"],
        )
        for name, signal in fit["signals"].items()
    ]
    title = f"{symbol}: {fit['seconds'] / 3600:.1f} hours on {fit['days']} day(s)"
    header = ("Signal", "Gain used", "Gain", "β", "Time scale, s", "Fill slope", "Verdict")
    return [
        Table(title, ("Parameter", "Used", "Estimate"), market),
        Table(f"{symbol}: signals", header, signals),
    ]


def write_report(path: Path, summary: dict[str, Any], configuration: str) -> None:
    sections: list[Section] = []
    for symbol, fit in summary["symbols"].items():
        sections += tables(symbol, fit)
        gains = [signal["gain"] for signal in fit["signals"].values()]
        if gains:
            sections.append(
                Lines(
                    f"{symbol}: the move that each signal foretells",
                    list(fit["signals"]),
                    {key: [gain[key] for gain in gains] for key in ("estimate", "used")},
                    y_label="Half-spreads",
                    points=True,
                    errors={"estimate": [gain["high"] - gain["estimate"] for gain in gains]},
                    note="The bars are 95% intervals. An unused signal is shown as it does by itself.",
                )
            )
    if summary["notes"]:
        sections.append(Text("Notes", "\n\n".join(summary["notes"])))
    lines = [(line,) for line in configuration.splitlines() if line]
    sections.append(Table("The configuration", (), lines, folded=True))
    write_page(path, "Calibration", sections, subtitle="± is one standard error")


def _used(figure: Json) -> str:
    used = figure["used"]
    if isinstance(used, list):
        return ", ".join(f"{number:g}" for number in used)
    return "" if used is None else str(used).lower() if isinstance(used, bool) else f"{used:g}"
