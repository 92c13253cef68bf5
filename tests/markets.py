"""Small markets for tests of whole replays."""

from collections import Counter

from fivezone.adapters.feeds.synthetic import SyntheticMarket, SyntheticOptions
from fivezone.app.config.loading import load_configuration
from fivezone.app.replay.job import ReplayJob
from fivezone.app.replay.observer import Observer
from fivezone.engine.events import TargetSet
from fivezone.engine.times import MINUTE, SECOND, parse_time, time_text

OPEN = parse_time("2026-03-02T14:30:00Z")


class Batches:
    """A source of ticks that are held in memory."""

    progress = 0.0

    def __init__(self, batches, calendar="XNYS"):
        self._batches = list(batches)
        self.calendar, self.symbols = calendar, self._batches[0].symbols
        self.notes, self.counts = [], Counter()

    def batches(self):
        return iter(self._batches)


class Outputs(Observer):
    def __init__(self):
        super().__init__()
        self.all = []

    def on_output(self, output):
        self.all.append(output)

    def of(self, kind):
        return [output for output in self.all if isinstance(output, kind)]


def synthetic(minutes, symbols=("SYN",), **options):
    market = SyntheticMarket(SyntheticOptions(**options), symbols, "XNYS", OPEN, OPEN + minutes * MINUTE)
    return Batches(market.batches())


def flips(minutes, every=5, size=1000.0, symbol="SYN"):
    times = range(OPEN + 2 * MINUTE, OPEN + minutes * MINUTE, every * MINUTE)
    return [TargetSet(time, symbol, size * (-1) ** number) for number, time in enumerate(times)]


def job_for(source, values=None, targets=()):
    return ReplayJob(source, load_configuration(None, values).completed(source.calendar), targets)


def write_ticks(path, source):
    lines = ["time,symbol,bid,ask,bid_size,ask_size,price,size"]
    for tick in (tick for batch in source.batches() for tick in batch.events()):
        numbers = (
            f"{tick.bid},{tick.ask},{tick.bid_size},{tick.ask_size},,"
            if hasattr(tick, "bid")
            else f",,,,{tick.price},{tick.size}"
        )
        lines.append(f"{time_text(tick.time)},{tick.symbol},{numbers}")
    path.write_text("\n".join(lines) + "\n")
    return path


def write_targets(path, targets):
    rows = (f"{time_text(target.time)},{target.symbol},{target.target}\n" for target in targets)
    path.write_text("time,symbol,target\n" + "".join(rows))
    return path


def write_quotes(path, quotes, start=OPEN, size=500):
    """One bid and ask a second. The file's name is the symbol."""
    rows = (
        f"{time_text(start + second * SECOND)},{bid},{ask},{size},{size}\n"
        for second, (bid, ask) in enumerate(quotes)
    )
    path.write_text("time,bid,ask,bid_size,ask_size\n" + "".join(rows))
    return path
