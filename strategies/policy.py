"""The base of the policies that decide from the model."""

from typing import Any, Final

from librt.vecs import vec
from mypy_extensions import i64, mypyc_attr

from fivezone.engine.events import Quote, SignalRead, Trade
from fivezone.engine.strategy import Intent, Market, Strategy
from fivezone.strategies.model import Model
from fivezone.strategies.signals.builtin import HiddenFlow, TradeFlow
from fivezone.strategies.signals.channel import Channel
from fivezone.strategies.zones import Boundaries


@mypyc_attr(allow_interpreted_subclasses=True)
class Policy(Strategy):
    """A strategy for which the engine keeps the signals filtered and the parameters current."""

    def __init__(self, market: Market, options: Any, model: Model) -> None:
        super().__init__(market, options)
        self.model = model
        self.waiting_for = "waiting for the next quote"
        self.fill_rate = max(model.fill_hazard, 1e-9) * 1e9 / model.settings.fill_horizon
        channels = [channel for channel in model.sources if market.symbol in channel.symbols]
        self._quote_channels = vec[Channel]([channel for channel in channels if channel.hears("on_quote")])
        # Most quotes change only a size.
        self._size_channels = vec[Channel](
            [channel for channel in self._quote_channels if not _reads_only_mids(channel)]
        )
        self._prices = (0.0, 0.0)  # the last bid and ask
        self._trade_channels: Final = vec[Channel](
            [channel for channel in channels if channel.hears("on_trade")]
        )
        self._book_channels = [channel for channel in channels if channel.hears("on_book")]
        self.is_built_in = all(_is_ours(each) for each in (self, *[channel.source for channel in channels]))
        self.reads_book = bool(self._book_channels) or not self.is_built_in
        self._unknown_signals: set[str] = set()
        self._speculates = model.settings.speculation
        self.watches = tuple(
            sorted({symbol for channel in model.sources for symbol in channel.symbols} - {market.symbol})
        )

    def choose(self) -> Intent | None:
        """The decision, with `self.model` up to date."""
        raise NotImplementedError

    def boundaries(self) -> Boundaries | None:
        """Where the zones stood at the last decision, for display."""
        return None

    def decide(self) -> Intent | None:
        if not self.model.update():
            self.waiting_for = self.model.waiting_for
            return None
        intent = self.choose()
        return intent if self._speculates or intent is None else self._towards_target(intent)

    def warn_if_unfitted(self) -> None:
        if "adverse_selection" not in self.model.settings.model_fields_set:
            message = (
                f"{self.model.settings.policy} assumes that a resting order earns the whole half-spread,"
                " so on real markets it trades hard at a loss; set strategy.adverse_selection from"
                " `fivezone calibrate`, or use the adaptive policy"
            )
            self.market.notify("warning", "uncalibrated", message)

    def _towards_target(self, intent: Intent) -> Intent:
        gap = self.market.target - self.market.position
        to_buy, to_sell = max(gap, 0.0), max(-gap, 0.0)
        take = min(max(intent.take, -to_sell), to_buy)
        bid, ask = (
            min(intent.bid, to_buy - take if to_buy else 0.0),
            min(intent.ask, to_sell + take if to_sell else 0.0),
        )
        return intent.resized(take=take, bid=bid, ask=ask)

    def on_quote(self, quote: Quote) -> None:
        now: i64 = self.market.now
        has_moved = quote.bid != self._prices[0] or quote.ask != self._prices[1]
        self._prices = (quote.bid, quote.ask)
        for channel in self._quote_channels if has_moved else self._size_channels:
            channel.on_quote(quote, now)
        if self.market.has_depth:
            self._tell_book_channels()

    def _tell_book_channels(self) -> None:
        for channel in self._book_channels:
            channel.on_book(self.market.book, self.market.now)

    def on_trade(self, trade: Trade) -> None:
        now: i64 = self.market.now
        for channel in self._trade_channels:
            channel.on_trade(trade, now)

    def on_other(self, tick: Quote | Trade) -> None:
        for channel in self.model.sources:
            if tick.symbol not in channel.symbols:
                continue
            if isinstance(tick, Quote):
                channel.on_quote(tick, self.market.now)
            else:
                channel.on_trade(tick, self.market.now)

    def on_signal(self, reading: SignalRead) -> None:
        for channel in self.model.sources:
            if channel.name == reading.name:
                channel.push(reading.value, min(reading.time, self.market.now))
                return
        if reading.name not in self._unknown_signals and len(self._unknown_signals) < 100:
            self._unknown_signals.add(reading.name)
            message = f"ignoring readings of {reading.name!r}, which is not among the configured signals"
            self.market.notify("warning", "unknown_signal", message)

    def on_split(self, ratio: float) -> None:
        self._prices = (0.0, 0.0)
        self.model.on_split(ratio)

    def explain(self) -> dict[str, Any]:
        boundaries = self.boundaries() if self.model.stiffness else None
        return self.model.explain() | {"boundaries": boundaries._asdict() if boundaries else None}

    def signal_states(self) -> dict[str, str]:
        return {channel.name: channel.state(self.market.now) for channel in self.model.sources}

    def assumptions(self) -> dict[str, str]:
        return self.model.assumptions()

    def save(self) -> dict[str, Any]:
        return self.model.save()

    def load(self, saved: dict[str, Any]) -> None:
        self.model.load(saved)


def _is_ours(part: object) -> bool:
    """A plug-in sees every tick and the whole book, since nothing says what it needs."""
    return type(part).__module__.startswith("fivezone.strategies.")


def _reads_only_mids(channel: Channel) -> bool:
    return type(channel.source) in (TradeFlow, HiddenFlow) and not channel.settings.watches
