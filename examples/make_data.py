"""Writes an invented market for the other examples: ticks.csv, targets.csv and forecast.csv.

Run: python examples/make_data.py [out/data]

It covers an hour on each of three days. LEAD drifts with a hidden signal, which its quote sizes and the
forecast both reveal, and LAG follows LEAD five seconds later. Real markets are nowhere near this easy.
"""

import math
import random
import sys
from collections import deque
from datetime import UTC, datetime, timedelta
from pathlib import Path

START = datetime(2026, 3, 2, 15, tzinfo=UTC)
DAYS, SECONDS = 3, 3600
LAG = 5
KEPT = math.exp(-1 / 30)  # of the hidden signal, after a second


def quote(time: str, symbol: str, price: float, lean: float) -> str:
    bid = math.floor(100 * price) / 100
    bid_size = round(1000 + 900 * math.tanh(lean))
    return f"{time},{symbol},{bid:.2f},{bid + 0.01:.2f},{bid_size},{2000 - bid_size}"


def write_data(folder: Path) -> None:
    draw = random.Random(1)
    ticks = ["time,symbol,bid,ask,bid_size,ask_size"]
    targets, forecast = ["time,symbol,target"], ["time,symbol,value"]
    prices, hidden = deque([20.0] * (LAG + 1), maxlen=LAG + 1), 0.0
    for day in range(DAYS):
        for second in range(SECONDS):
            time = (START + timedelta(days=day, seconds=second)).isoformat()
            prices.append(prices[-1] + 0.0005 * hidden + draw.gauss(0, 0.003))
            hidden = KEPT * hidden + draw.gauss(0, math.sqrt(1 - KEPT**2))
            ticks.append(quote(time, "LEAD", prices[-1], 0.4 * hidden + draw.gauss(0, 0.1)))
            ticks.append(quote(time, "LAG", prices[0], draw.gauss(0, 0.4)))
            if second % 5 == 0:
                forecast.append(f"{time},LEAD,{hidden + draw.gauss(0, 0.5):.3f}")
            if second % 600 == 0:
                targets.append(f"{time},LEAD,{draw.randrange(-500, 501, 100)}")
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in {"ticks": ticks, "targets": targets, "forecast": forecast}.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    destination = Path(sys.argv[1] if len(sys.argv) > 1 else "out/data")
    write_data(destination)
    print(f"Wrote ticks.csv, targets.csv and forecast.csv in {destination}")
