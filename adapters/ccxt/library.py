"""Builds a CCXT exchange, and decides which addresses it may reach."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from difflib import get_close_matches
from typing import Any, Final

from pydantic import Field

from fivezone.adapters.ccxt.profiles import PROFILES, Profile
from fivezone.adapters.venues.guard import check_url, is_loopback
from fivezone.adapters.venues.keys import Keys
from fivezone.engine.errors import InputError
from fivezone.engine.settings import Settings

try:
    import ccxt
    import ccxt.async_support
    import ccxt.pro
except ImportError:
    raise InputError("the ccxt feed and broker need an extra: pip install 'fivezone[ccxt]'") from None

errors: Final = ccxt
TICK_SIZE: Final = ccxt.TICK_SIZE

# CCXT logs each request's headers, keys included, if the program has turned debug logging on.
_NO_LOG: Final = logging.Logger("fivezone.ccxt", logging.CRITICAL + 1)


class ExchangeOptions(Settings):
    exchange: str = Field(description='The exchange, by its name in CCXT, such as "kraken".')
    options: dict[str, Any] = Field(
        default={}, description="Passed to CCXT as its own options for the exchange."
    )
    urls: dict[str, Any] = Field(
        default={}, description="Other API addresses to use. They replace the whole of CCXT's urls['api']."
    )


def profile_of(name: str) -> Profile:
    """Returns the exchange's profile, or that of the nearest one that CCXT derives it from."""
    lineage = (kind.__name__ for kind in getattr(ccxt.async_support, name).__mro__)
    return next((PROFILES[ancestor] for ancestor in lineage if ancestor in PROFILES), Profile())


def make_exchange(options: ExchangeOptions, table: str) -> Any:
    """Returns an exchange that opens no connection until it is first used."""
    name = options.exchange
    known = ccxt.async_support.exchanges
    if name not in known:
        guess = "".join(f"; did you mean {near}?" for near in get_close_matches(name.lower(), known, n=1))
        raise InputError(f"{table}.exchange: CCXT has no exchange {name!r}{guess}")
    if "maxRetriesOnFailure" in repr(options.options):
        raise InputError(f"{table}.options: remove maxRetriesOnFailure, which would send an order twice")
    for url in _addresses(options.urls):
        check_url(str(url), f"{table}.urls", ("https", "wss", "http", "ws"))
    exchange = getattr(ccxt.pro if name in ccxt.pro.exchanges else ccxt.async_support, name)(
        {"options": {**profile_of(name).options, **options.options}, "logger": _NO_LOG}
    )
    if options.urls:
        exchange.urls["api"] = dict(options.urls)
        if is_local(options):
            _confine_to_loopback(exchange, table)
    return exchange


def is_local(options: ExchangeOptions) -> bool:
    return bool(options.urls) and all(is_loopback(url) for url in _addresses(options.urls))


def enter_sandbox(exchange: Any, demo: bool, remedy: str) -> None:
    """Switches to the sandbox or demo, and compares addresses, since CCXT may change nothing."""
    profile = profile_of(exchange.id)

    def in_use() -> set[str]:
        return {exchange.implode_hostname(url) for url in _addresses(exchange.urls["api"])}

    live = in_use()
    if profile.harmless_urls:
        live = {url for url in live if not re.search(profile.harmless_urls, url)}
    try:
        has_own_demo = demo and not profile.sandbox_is_demo
        (exchange.enable_demo_trading if has_own_demo else exchange.set_sandbox_mode)(True)
        now = in_use()
    except (ccxt.BaseError, KeyError, TypeError):
        now = set()
    if not now or now & live or (profile.demo_header and profile.demo_header not in exchange.headers):
        kind = "demo" if demo else "sandbox"
        raise InputError(f"{exchange.id} has no {kind} whose addresses differ from its real ones; {remedy}")


def give_keys(exchange: Any) -> Keys:
    """The variables carry the exchange's name, so that one exchange is never sent another's keys."""
    variables = {
        field: f"{exchange.id}_{re.sub('(?=[A-Z])', '_', field)}".upper()
        for field, is_required in exchange.requiredCredentials.items()
        if is_required
    }
    keys = Keys(variables.values(), 'to trade without keys, set broker.kind = "paper"')
    for field, variable in variables.items():
        setattr(exchange, field, keys[variable])
    return keys


def find_markets(exchange: Any, symbols: Sequence[str]) -> dict[str, Any]:
    for symbol in symbols:
        if symbol not in exchange.markets:
            nearest = get_close_matches(symbol.upper(), list(exchange.markets), n=1, cutoff=0.0)
            advice = f"did you mean {nearest[0]}?" if nearest else "it lists none"
            raise InputError(f"symbols: {exchange.id} has no market {symbol!r}; {advice}")
    found = {symbol: exchange.markets[symbol] for symbol in symbols}
    if size := profile_of(exchange.id).inverse_size:
        found |= {
            name: market | {"contractSize": size} for name, market in found.items() if market["inverse"]
        }
    return found


def _confine_to_loopback(exchange: Any, table: str) -> None:
    """Some exchanges' code holds addresses outside `urls`, or takes them from a reply."""

    def confined(reach: Callable[..., Any]) -> Callable[..., Any]:
        def checked(url: str, *arguments: Any, **named: Any) -> Any:
            # CCXT also keeps clients that never connect, under names that are no address.
            if "/" in url and not is_loopback(url):
                raise InputError(f"{table}.urls is loopback, but {exchange.id} also needs {url}")
            return reach(url, *arguments, **named)

        return checked

    exchange.fetch = confined(exchange.fetch)
    exchange.client = confined(exchange.client)


def _addresses(urls: Any) -> Iterator[Any]:
    if isinstance(urls, dict | list):
        for inner in urls.values() if isinstance(urls, dict) else urls:
            yield from _addresses(inner)
    elif urls is not None:
        yield urls
