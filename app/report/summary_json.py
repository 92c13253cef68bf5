"""A replay's result as JSON values: summary.json, `--json` and Python's `summary`."""

from typing import Any, Final

import msgspec

from fivezone.app.analysis.result import Costs, Summary
from fivezone.app.report.conclusion import conclude

FORMAT_VERSION: Final = 1


def summary_json(summary: Summary) -> dict[str, Any]:
    # A strategy's figures may be numpy's floats.
    fields: dict[str, Any] = msgspec.to_builtins(summary, enc_hook=float)
    heading = {
        "version": FORMAT_VERSION,
        "simulated": fields.pop("simulated"),
        "from_recording": fields.pop("from_recording"),
    }
    books = fields.pop("books")
    baseline = fields.pop("baseline")
    if summary.comparison is None:
        del fields["comparison"]
    fields["costs"]["markouts"] = _markouts(summary.costs)
    fields["conclusion"] = conclude(summary)
    if summary.baseline is not None:
        baseline["costs"]["markouts"] = _markouts(summary.baseline.costs)
        fields["baseline"] = baseline
    account = books["account"]
    cash = {"cash": account["cash"], "lowest_cash": account["lowest_cash"]} if account else {}
    return {**heading, **books, **cash, **fields}


def _markouts(costs: Costs) -> dict[str, dict[str, float]]:
    return {zone: {"volume": markout.volume, **markout.gains} for zone, markout in costs.markouts.items()}
