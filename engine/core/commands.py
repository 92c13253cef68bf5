"""The operator's commands, and the halts of single symbols."""

from typing import assert_never

from fivezone.engine.core.trader import Trader
from fivezone.engine.events import Command, Forecast, OperatorActed, OrderSet, TargetSet
from fivezone.engine.fixed import UNIT
from fivezone.engine.orders.reconciler import Reconciler
from fivezone.engine.orders.shared import Shared
from fivezone.engine.outputs import Level
from fivezone.engine.risk.control import FLATTENED


class Commands:
    def __init__(
        self, traders: dict[str, Trader], reconciler: Reconciler, shared: Shared, is_listed: bool
    ) -> None:
        self._traders = traders
        self._not_flat = ""  # one symbol that a flatten still waits for, so that no event need look at all
        self._reconciler = reconciler
        self._shared = shared
        self._control = shared.control
        self._has_all_symbols = is_listed  # otherwise more may yet appear

    def refusal(self, command: Command) -> str:
        """Why it makes no sense; empty if it does."""
        if command.symbol and command.symbol not in self._traded():
            return f"{command.symbol} is not traded; the symbols are {', '.join(self._traded())}"
        if isinstance(command, Forecast):
            return self._traders[command.symbol].market.forecasts.refusal(command)
        if isinstance(command, OrderSet):
            refusal = self._order_refusal(command, self._traders[command.symbol])
            return f"order {command.id!r} is refused: {refusal}" if refusal else ""
        if isinstance(command, TargetSet):
            trader = self._traders[command.symbol]
            limit = max(trader.limits.known_max_position, trader.market.max_position)
            if 0.0 < limit < abs(command.target):
                return f"the target is over risk.max_position ({limit:.15g}); raise that, and reload"
            if refusal := trader.intake.refusal(command, max(command.time, self._shared.timeline.now)):
                return f"the target is refused: {refusal}"
        elif command.symbol and command.action in ("halt", "resume") and self._control.flattening:
            return f"every symbol is being flattened; `fivezone {command.action}` with no symbol stops that"
        elif command.action == "write_off":
            order = self._shared.orders.live.get(command.order_id)
            if order is None:
                return f"no open order has the id {command.order_id}; `fivezone status` lists them"
            if order.state == "open" and not self._reconciler.disconnection:
                return f"the broker says that order {command.order_id} is working; `fivezone halt` cancels it"
        return ""

    def obey(self, command: OperatorActed) -> None:
        control = self._control
        reason = command.reason or "by the operator"
        if self.refusal(command):
            return
        match command.action:
            case "stop":
                control.stopping = control.has_changed = self._has_all_symbols = True
                self._halt_if_no_symbol_is_left("error")
            case "halt" if command.symbol:
                control.closing.pop(command.symbol, None)
                self.halt_symbol(command.symbol, reason, "warning")
            case "resume" if command.symbol:
                self._resume_symbol(command.symbol)
            case "halt":
                control.set_state("halted", reason, "warning")
            case "suspend":
                if not control.flattening:  # a flatten goes on, and ends in a halt
                    control.halt(reason, keep_closing=True)
            case "write_off":
                order = self._shared.orders.live[command.order_id]
                self._traders[order.symbol].tracker.write_off(order)
                self._reconciler.recheck(order.symbol)
            case "flatten":
                self._flatten(command, reason)
            case "reduce":
                self._go_on()
                control.set_state("reducing", reason, "warning")
            case "resume":
                self._go_on()
                control.set_state("active", "", "info")
            case _:
                assert_never(command.action)

    def halt_symbol(self, symbol: str, reason: str, level: Level = "error") -> None:
        self._control.halted_symbols.pop(symbol, None)  # the newest reason goes last
        self._control.halted_symbols[symbol] = reason
        self._control.has_changed = True
        if not self._halt_if_no_symbol_is_left(level):
            self._shared.outbox.notify(level, "symbol_halted", f"{symbol} is halted: {reason}", symbol)

    def carry_on_flattening(self, symbols: list[str], now: int) -> None:
        """`symbols` are those that something has happened in."""
        control = self._control
        for symbol in symbols:
            if symbol not in control.closing:
                continue
            trader = self._traders[symbol]
            trader.flattener.work(trader.blocker, not self._reconciler.blocker(symbol), now)
            if not control.flattening and self._is_flat(symbol):
                del control.closing[symbol]
                self.halt_symbol(symbol, self._outcome([symbol]), "warning")
        if control.flattening and (self._not_flat not in control.closing or self._is_flat(self._not_flat)):
            # From the end, since the first are closed first.
            last_first = reversed(list(control.closing))
            self._not_flat = next((symbol for symbol in last_first if not self._is_flat(symbol)), "")
            if not self._not_flat:
                control.set_state("halted", self._outcome(list(control.closing)), "warning")

    def _is_flat(self, symbol: str) -> bool:
        return not self._reconciler.blocker(symbol) and self._traders[symbol].flattener.is_done()

    def _outcome(self, symbols: list[str]) -> str:
        left = [held for symbol in symbols if (held := self._traders[symbol].flattener.remainder())]
        if not left:
            return FLATTENED
        return f"closed all but {', '.join(left)}, which is too little for the venue to take an order for"

    def _traded(self) -> list[str]:
        return [symbol for symbol, trader in self._traders.items() if not trader.is_retired]

    def _flatten(self, command: OperatorActed, reason: str) -> None:
        control = self._control
        symbols = [command.symbol] if command.symbol else self._traded()
        if command.symbol:
            self._shared.outbox.notify("warning", "flattening", f"flattening, {reason}", command.symbol)
        else:
            control.set_state("reducing", f"flattening, {reason}", "warning")
            control.flattening = True
        for symbol in symbols:
            control.closing[symbol] = command.force
            self._traders[symbol].flattener.stop()
            self._traders[symbol].jumps.accept()
        control.has_changed = True
        self._reconciler.accept_differences(symbols)

    def _order_refusal(self, event: OrderSet, trader: Trader) -> str:
        """Whoever waits for an answer is also told what a table's row would only be warned of."""
        statements = trader.parents.statements
        now = self._shared.timeline.now
        if not statements.is_news(event, now):
            return ""
        if refusal := statements.refusal(event, now) or statements.lateness(event, now):
            return refusal
        order = self._shared.parents.find(event.id)
        more = event.quantity - (order.quantity / UNIT if order else 0.0)
        if more <= 0.0:
            return ""
        if event.symbol in self._control.closing:
            return f"{event.symbol} is being flattened"
        side = order.side if order else event.side
        alike = [each for each in trader.parents.working if each.side == side and each.ending == "working"]
        reach = (side * trader.position.quantity + sum([each.remaining for each in alike])) / UNIT + more
        limit = trader.limits.known_max_position
        if 0.0 < limit < reach - 1e-9:
            return (
                f"with the working orders it leads to a position of {side * reach:.15g}, which is over"
                f" risk.max_position ({limit:.15g}); raise that, and reload"
            )
        return ""

    def _resume_symbol(self, symbol: str) -> None:
        """If everything was halted, the other symbols stay so."""
        control = self._control
        control.closing.pop(symbol, None)
        control.has_changed = True
        if control.state == "halted":
            for other in self._traded():
                control.halted_symbols.setdefault(other, control.reason)
            control.set_state("active", "", "info", keep_closing=True)
            self._shared.loss.renew_if_spent()
        self._release([symbol])
        self._shared.outbox.notify("info", "symbol_resumed", f"{symbol} is resumed", symbol)

    def _go_on(self) -> None:
        self._shared.loss.renew_if_spent()
        self._control.halted_symbols.clear()
        self._release(self._traded())

    def _release(self, symbols: list[str]) -> None:
        self._reconciler.accept_differences(symbols)
        for symbol in symbols:
            trader = self._traders[symbol]
            self._control.halted_symbols.pop(symbol, None)
            trader.limits.holds_market_orders = False
            trader.host.forget_failed_load()
            trader.jumps.accept()

    def _halt_if_no_symbol_is_left(self, level: Level) -> bool:
        control = self._control
        halted = self._control.halted_symbols
        if not (self._has_all_symbols and halted) or control.state == "halted" or control.closing:
            return False
        if any(symbol not in halted for symbol in self._traded()):
            return False
        control.set_state("halted", list(halted.values())[-1], level)
        return True
