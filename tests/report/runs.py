import json
import re

from fivezone.adapters.feeds.synthetic import SyntheticMarket, SyntheticOptions
from fivezone.app.config.loading import Configuration
from fivezone.app.replay.job import ReplayJob
from fivezone.engine.events import TargetSet
from fivezone.engine.times import MINUTE, parse_time

OPEN = parse_time("2026-03-02T14:30:00Z")


def synthetic_job(symbols, length, values=None, calendar="XNYS", **market):
    source = SyntheticMarket(SyntheticOptions(**market), symbols, calendar, OPEN, OPEN + length)
    targets = [TargetSet(OPEN + 7 * MINUTE + 123_000_000, symbols[0], 300.0)]
    settings = {"strategy": {"policy": "five-zone"}, "risk": {"max_position": 1000, "max_daily_loss": 1e9}}
    return ReplayJob(source, Configuration(settings).completed(calendar).with_values(values or {}), targets)


def charts(path):
    blocks = re.findall(r'<script type="application/json">(.*?)</script>', path.read_text(encoding="utf-8"))
    return [json.loads(block) for block in blocks]
