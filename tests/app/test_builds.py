import os
import subprocess

import pytest

from tests.commands import FIVEZONE, sets
from tests.markets import flips, synthetic, write_targets, write_ticks

PLAIN = os.environ.get("FIVEZONE_PLAIN")
pytestmark = pytest.mark.skipif(PLAIN is None, reason="`make test-compiled` provides the second build")


def test_the_two_builds_differ_in_kind():
    versions = [subprocess.check_output([build, "--version"], text=True) for build in (FIVEZONE, PLAIN)]
    assert ("(compiled)" in versions[0], "(plain Python)" in versions[1]) == (True, True)


@pytest.mark.parametrize("policy", ["band", "five-zone", "impact", "solved"])
def test_compiled_and_plain_give_the_same_fills(tmp_path, policy):
    ticks = write_ticks(tmp_path / "ticks.csv", synthetic(40, spread_ticks=3, variance=0.2))
    values = {
        "strategy.policy": policy,
        "targets": write_targets(tmp_path / "targets.csv", flips(40, every=1)),
        "calendar": "XNYS",
        "strategy.risk_aversion": 0.002,
        "strategy.limit_prices": "[{offset = -1, fill_probability = 0.5}]",
        "exchange.taker_fee": 0.001,
        "signals.queue_imbalance": "{gain = 0.7, noise = 0.2, fill_slope = 0.3}",
        "signals.order_flow_imbalance.time_scale": "2s",
        "signals.trade_flow.beta": 2,
        "signals.reversal.gain": 0.1,
    }
    fills = []
    for number, build in enumerate((FIVEZONE, PLAIN)):
        subprocess.run([build, "replay", ticks, "--out", tmp_path / str(number), *sets(values)], check=True)
        fills.append((tmp_path / str(number) / "fills.csv").read_text())
    assert fills[0] == fills[1]
    assert fills[0].count("\n") > 20
