"""What `fivezone check` asks an exchange. Nothing here sends an order or changes a setting."""

import time
from typing import Final

from fivezone.adapters.ccxt.account import HEDGE_REMEDY, Account
from fivezone.adapters.ccxt.client import Client
from fivezone.adapters.ccxt.library import errors
from fivezone.adapters.ccxt.profiles import Profile, titles
from fivezone.adapters.venues.keys import Keys
from fivezone.adapters.venues.throttle import Priority
from fivezone.engine.ports import Finding
from fivezone.engine.times import MILLISECOND, SECOND

LARGEST_SKEW: Final = SECOND  # the strictest exchanges refuse a request that is dated further ahead
CLOCK_REMEDY: Final = "set this machine's clock by NTP"
KEYS_REMEDY: Final = (
    "check them and their list of addresses; a sandbox, a demo and a real account each has its own"
)


def support(name: str, profile: Profile) -> Finding:
    if profile.title:
        return Finding("exchange", f"{profile.title} is supported")
    advice = f"start in its sandbox or with small limits; the supported exchanges are {titles()}"
    return Finding("exchange", f"{name} is untried; {advice}")


class Checks:
    def __init__(self, client: Client, account: Account, keys: Keys) -> None:
        self._client = client
        self._exchange = client.exchange
        self._profile = client.profile
        self._account = account
        self._keys = keys

    async def run(self) -> list[Finding]:
        findings = [support(self._exchange.id, self._profile)]
        questions = {"keys": self._login, "rights": self._rights, "clock": self._clock}
        if self._account.contracts:
            questions["position mode"] = self._position_mode
        for name, ask in questions.items():
            try:
                findings.append(Finding(name, *await ask()))
            except Exception as error:
                remedy = "check the network and the exchange's status page, and try again"
                if isinstance(error, errors.AuthenticationError | errors.InvalidNonce):
                    remedy = CLOCK_REMEDY if isinstance(error, errors.InvalidNonce) else KEYS_REMEDY
                findings.append(Finding(name, f"could not be read: {self._keys.describe(error)}", remedy))
        return findings

    async def _login(self) -> tuple[str, str]:
        if self._account.markets:
            await self._account.positions()
        else:
            await self._client.read(Priority.LOOK_UP, self._exchange.fetch_balance)
        return "accepted", ""

    async def _rights(self) -> tuple[str, str]:
        untold = "the exchange does not say; see on its site that the keys may trade and not withdraw", ""
        if self._profile.rights is None:
            return untold
        request, read = self._profile.rights
        try:
            rights = read(await self._client.read(Priority.LOOK_UP, getattr(self._exchange, request)))
        except errors.NotSupported:  # in a sandbox
            return untold
        faults = {}
        if not rights.spot and any(market["spot"] for market in self._account.markets.values()):
            faults["may not trade spot markets"] = "allow them to place, cancel and read spot orders"
        if not rights.contracts and self._account.contracts:
            faults["may not trade futures or perpetuals"] = "allow the keys and the account to trade futures"
        if rights.withdrawals:
            faults["may withdraw"] = "take that right away, since the engine never needs it"
        found = " and ".join(faults) or "may trade, and may not withdraw"
        return f"the keys {found}", "; ".join(faults.values())

    async def _clock(self) -> tuple[str, str]:
        if not self._exchange.has.get("fetchTime"):
            return "the exchange does not tell its time", ""
        told, took = await self._client.timed(self._exchange.fetch_time)
        now = time.time_ns()
        theirs = int(told) * MILLISECOND
        step = MILLISECOND if theirs % SECOND else SECOND  # some give whole seconds
        ahead = now - took // 2 - (theirs + step // 2)
        doubt = (took + step) // 2
        way = "ahead of" if ahead > 0 else "behind"
        found = f"{abs(ahead) / SECOND:.3f} s {way} the exchange's, give or take {doubt / SECOND:.3f} s"
        return found, CLOCK_REMEDY if abs(ahead) - doubt > LARGEST_SKEW else ""

    async def _position_mode(self) -> tuple[str, str]:
        symbol = await self._account.hedged()
        return (f"the account trades {symbol} in hedge mode", HEDGE_REMEDY) if symbol else ("one-way", "")
