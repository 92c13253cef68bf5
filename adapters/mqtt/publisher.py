"""Tells other programs what the daemon decides, fills and is doing. It subscribes to nothing."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, Final

import aiomqtt
import msgspec

from fivezone.adapters.mqtt.link import Link
from fivezone.adapters.mqtt.settings import MqttSettings, topic
from fivezone.adapters.pacing import BRIEF_PART, in_parts
from fivezone.adapters.venues.connection import run_together
from fivezone.engine.core.status import describe_fill, describe_more, describe_parent, describe_symbol
from fivezone.engine.outputs import Fill, OrderChanged, Output
from fivezone.engine.parents import ParentOrder
from fivezone.engine.runtime.loop import Engine, Service
from fivezone.engine.times import SECOND, time_text

VERSION: Final = 1
STATUS_SECONDS: Final = 1.0
MESSAGES_HELD: Final = 10_000
_WHAT_CHANGES: Final = ("zone", "idle", "position", "target", "wants")


class MqttPublisher(Service):
    def __init__(self, settings: MqttSettings) -> None:
        self._settings = settings
        self._status_topic = topic(settings, "status", settings.name)
        self._link = Link(settings, "publishing")
        self._link.last_will = lambda: aiomqtt.Will(
            self._status_topic, self._encode({"online": False}), 1, True
        )
        self._link.on_up = self._start_afresh
        # Fills and changes of status share a queue, so that an order's end comes after its fills.
        self._waiting: deque[tuple[str, bytes]] = deque(maxlen=MESSAGES_HELD)
        self._has_lost_some = False
        self._last_decisions: dict[str, list[Any]] = {}
        self._last_state = ""
        self._status_due = 0.0

    async def run(self, engine: Engine) -> None:
        await run_together(self._link.run(engine.count_problem), self._watch(engine))

    def on_output(self, output: Output) -> None:
        if isinstance(output, Fill):
            self._tell("fills", output.symbol, describe_fill(output))
        elif isinstance(output, OrderChanged):
            self.tell_order(output.order, output.time)

    def tell_order(self, order: ParentOrder, now: int) -> None:
        self._tell("order-status", order.symbol, {"time": time_text(now), **describe_parent(order)})

    def tell_refusal(self, symbol: str, order_id: str, reason: str, now: int) -> None:
        refusal = {"id": order_id or None, "symbol": symbol, "status": "refused", "reason": reason}
        self._tell("order-status", symbol, {"time": time_text(now), **refusal})

    def _tell(self, kind: str, symbol: str, fields: Mapping[str, object]) -> None:
        self._has_lost_some |= len(self._waiting) == MESSAGES_HELD
        self._waiting.append((topic(self._settings, kind, symbol), self._encode(fields)))
        self._publish_waiting()

    def _start_afresh(self) -> None:
        self._last_decisions.clear()
        self._status_due = 0.0

    async def _watch(self, engine: Engine) -> None:
        """Looking at intervals, instead of being told, costs a tick nothing."""
        while True:
            if self._link.is_up:
                self._publish_waiting()
                async for symbols in in_parts(list(engine.view.symbols)):
                    self._publish_decisions(engine, symbols)
                await self._publish_status(engine)
            if self._has_lost_some:
                engine.count_problem(
                    "fills_unpublished", "too many fills wait for MQTT; the journal has them"
                )
                self._has_lost_some = False
            await asyncio.sleep(self._settings.decisions_every / SECOND)

    def _publish_waiting(self) -> None:
        while self._waiting and self._link.publish(*self._waiting[0]):
            self._waiting.popleft()

    def _publish_decisions(self, engine: Engine, symbols: Sequence[str]) -> None:
        now = engine.now()
        for symbol in symbols if now else ():
            described = describe_symbol(engine.view.symbols[symbol], now)
            gist = [described[key] for key in _WHAT_CHANGES]
            if gist != self._last_decisions.get(symbol):
                shown = {key: described[key] for key in (*_WHAT_CHANGES, "bid", "ask", "decision")}
                payload = self._encode({"time": time_text(now), "symbol": symbol} | shown)
                if self._link.publish(topic(self._settings, "decisions", symbol), payload, qos=0):
                    self._last_decisions[symbol] = gist

    async def _publish_status(self, engine: Engine) -> None:
        state = engine.view.state
        if state != self._last_state or time.monotonic() >= self._status_due:
            self._last_state = state
            self._status_due = time.monotonic() + STATUS_SECONDS
            view = engine.view
            status = engine.status(only=())
            async for symbols in in_parts(list(view.symbols), BRIEF_PART):
                describe_more(status, view, engine.now(), symbols, is_brief=True)
            shown = {key: value for key, value in status.items() if key != "symbols"}
            self._link.publish(self._status_topic, self._encode({"online": True} | shown), retain=True)

    def _encode(self, fields: Mapping[str, object]) -> bytes:
        # A plug-in's explanation may hold numpy's numbers, or anything else.
        return msgspec.json.encode(
            {"version": VERSION, "name": self._settings.name, **fields},
            enc_hook=lambda value: value.tolist() if hasattr(value, "tolist") else str(value),
        )
