"""The examples in the specification are what the code reads and writes."""

import json
import re
from pathlib import Path
from typing import get_args

from fivezone.adapters.mqtt import protocol

PAGE = (Path(__file__).resolve().parents[2] / "docs" / "mqtt-orders.md").read_text()
ANSWERS, REQUESTS = (
    re.findall(r"```json\n(.*?)```", part, re.S) for part in PAGE.split("## From the daemon")
)


def test_every_request_is_written_as_its_example():
    requests = [protocol.read_requests(example.encode())[0] for example in REQUESTS]
    assert {type(request) for request in requests} == set(get_args(protocol.Request))
    assert [json.loads(protocol.encode(request)) for request in requests] == list(map(json.loads, REQUESTS))


def test_every_answer_has_an_example_that_is_understood():
    answers = {type(answer): answer for text in ANSWERS for answer in protocol.read_answers(text.encode())}
    assert set(answers) == set(get_args(protocol.Answer))
    report = answers[protocol.OrderReport].order.event(0)
    assert (report.filled, report.value, report.fee) == (40 * 10**9, 4008 * 10**17, -8 * 10**16)
    assert answers[protocol.Heartbeat].declaration().instruments["BAC"].tick == 10**7
    balances = answers[protocol.AccountReport].balances.balances()
    assert (balances.cash, balances.maintenance_margin) == ({"USD": 130065 * 10**17}, 9018 * 10**17)
