"""The built-in signals that `adaptive` tries where the configuration names none."""

from typing import Any, Final

# A size that is shown says as much until the next quote, however long that takes on a thin market.
_SHOWN: Final = {"time_scale": "10m", "warm_up": "1m"}


def _over(source: str, window: str) -> dict[str, Any]:
    return {f"{source}_{window}": {"source": source, "window": window, "time_scale": window}}


CANDIDATES: Final[dict[str, dict[str, Any]]] = {
    "queue_imbalance": _SHOWN,
    "microprice": _SHOWN,
    **_over("order_flow_imbalance", "2s"),
    **_over("trade_flow", "200ms"),
    **_over("trade_flow", "2s"),
    **_over("trade_flow", "15s"),
    **_over("hidden_flow", "2s"),
    **_over("hidden_flow", "15s"),
    **_over("reversal", "2s"),
    **_over("reversal", "15s"),
}
# In half-spreads for each standard deviation. Any other signal starts from 0.
ASSUMED_GAINS: Final = {"queue_imbalance": 0.14, "trade_flow_2s": 0.07}
