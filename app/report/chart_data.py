"""Chart sections as the JSON values that static/report.js reads."""

from typing import Any, Final

import numpy as np

from fivezone.app.report.envelope import Floats, extremes
from fivezone.app.report.sections import Curve, Lines, OrderCard, Timeline, Values, ZonePicture
from fivezone.engine.times import MILLISECOND, SECOND

MOST_POINTS: Final = 12_000  # in one series
DIGITS: Final = 10
ROUGH_DIGITS: Final = 6  # for the model's values, which nobody checks against a statement


def chart_data(section: Lines | ZonePicture | Timeline) -> dict[str, Any]:
    if isinstance(section, Timeline):
        pictures = [{"name": name} | _picture(picture) for name, picture in section.pictures.items()]
        return {"pictures": pictures, "panes": [_pane(lines) for lines in section.below]}
    axis = {"label": section.x_label}
    if isinstance(section, ZonePicture):
        return axis | {"pictures": [_picture(section)], "panes": []}
    pane = _pane(section) | {"title": section.y_label}
    return axis | {"names": _names(section.x), "pictures": [], "panes": [pane]}


def _pane(lines: Lines) -> dict[str, Any]:
    x = np.arange(len(names)) if (names := _names(lines.x)) else lines.x
    series = []
    for name, values in lines.series.items():
        as_points = lines.points if isinstance(lines.points, bool) else name in lines.points
        look: dict[str, Any] = {
            "style": "points" if as_points else lines.style,
            "shaded": name in lines.shaded,
        }
        if name in lines.limits:
            look |= {"colour": f"series-{list(lines.series).index(lines.limits[name])}", "dash": [7, 4]}
        series.append({"name": name} | look | _curve(x, values, lines.time, lines.errors.get(name)))
    return {"title": lines.title, "lines": series}


def _picture(picture: ZonePicture) -> dict[str, Any]:
    x = np.asarray(picture.x)
    time = picture.time
    kept = np.unique(np.linspace(0, len(x) - 1, min(len(x), MOST_POINTS)).astype(int))

    def sampled(values: Values) -> list[float]:
        return _rounded(np.broadcast_to(_floats(values), x.shape)[kept], ROUGH_DIGITS)

    edges = (picture.buy_market, picture.buy_limit, picture.sell_limit, picture.sell_market)
    most = MOST_POINTS + (
        np.size(_floats(picture.fills.x)) if picture.fills else 0
    )  # so as to pass each fill
    data = {
        "x": _axis(x[kept], time),
        "price": _curve(x, picture.price, time),
        "position": _curve(x, picture.position, time, most=most),
        "target": _curve(x, picture.target, time, most=most),
        "middle": picture.middle,
        "edges": [sampled(edge) for edge in edges],
        "signals": [{"name": name, "y": sampled(values)} for name, values in picture.signals.items()],
        "executions": list(map(_order, picture.orders)),
        "forecasts": [{"name": name} | _curve(x, curve, time) for name, curve in picture.forecasts.items()],
    }
    for name, curve in (("scheduled", picture.scheduled), ("pnl", picture.pnl)):
        if curve is not None:
            data[name] = _curve(x, curve, time)
    if picture.zones is not None:
        data["zones"] = {"x": _axis(picture.zones.x, time), "y": picture.zones.y}
        data["sampledTarget"] = sampled(picture.sampled_target)
    if picture.fills is None:
        return data
    fills = picture.fills._asdict().items()
    columns = {name: _rounded(_floats(values), DIGITS) for name, values in fills if values is not None}
    return data | {"fills": columns | {"x": _axis(picture.fills.x, time)}}


def _order(order: OrderCard) -> dict[str, Any]:
    times = {name: getattr(order, name) for name in ("start", "end", "deadline", "expected_end")}
    seconds = {name: time // MILLISECOND / (SECOND // MILLISECOND) for name, time in times.items()}
    limits = order.limits and _curve((), order.limits, time=True)
    return order._asdict() | seconds | {"limits": limits, "facts": list(order.facts.items())}


def _curve(
    shared: Values, values: Values | Curve, time: bool, errors: Values | None = None, most: int = MOST_POINTS
) -> dict[str, Any]:
    series = values if isinstance(values, Curve) else Curve(shared, values)
    x = np.asarray(series.x)
    y = np.broadcast_to(_floats(series.y), x.shape)
    kept = np.argsort(x, kind="stable")
    if len(kept) > most:
        kept = kept[extremes(np.arange(len(kept)) * (MOST_POINTS // 3 - 1) // len(kept), y[kept])]
    curve = {"x": _axis(x[kept], time), "y": _rounded(y[kept], DIGITS)}
    return curve if errors is None else curve | {"error": _rounded(_floats(errors)[kept], ROUGH_DIGITS)}


def _names(x: Values) -> list[str]:
    array = np.asarray(x)
    return [str(name) for name in array] if array.dtype.kind == "U" else []


def _axis(x: Values, time: bool) -> list[float]:
    """Times are steps in milliseconds, which take a third of the room."""
    if not time:
        return _rounded(_floats(x), DIGITS)
    steps: list[float] = np.diff(np.asarray(x, dtype=np.int64) // MILLISECOND, prepend=0).tolist()
    return steps


def _floats(values: Values) -> Floats:
    return np.asarray(values, dtype=np.float64)


def _rounded(values: Floats, digits: int) -> list[float]:
    """Rounds to significant digits. Negative powers of ten are inexact, so only positive ones are used."""
    with np.errstate(all="ignore"):
        decimals = np.clip(digits - 1 - np.floor(np.log10(np.abs(values))), -22, 22)
        scale = 10.0 ** np.abs(decimals)
        rounded = np.where(decimals < 0, np.round(values / scale) * scale, np.round(values * scale) / scale)
    numbers: list[float] = rounded.tolist()
    return numbers
