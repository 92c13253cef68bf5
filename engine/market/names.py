"""What a symbol's name says about the instrument."""

import re
from functools import lru_cache
from typing import Final

_FIAT: Final = (
    "AED AUD BRL CAD CHF CNH CNY CZK DKK EUR GBP HKD HUF IDR ILS INR JPY KRW MXN NOK NZD PLN RON RUB SAR SEK"
    " SGD THB TRY TWD USD ZAR"
)
_MONEY: Final = "|".join([*_FIAT.split(), "USDT", "USDC", "BTC", "ETH"])
# With no separator, a stock's ticker must not pass for a pair.
_PAIRS: Final = (
    re.compile(rf"([A-Z0-9]{{2,12}})[/_.-]({_MONEY})(?::[A-Z]+(?:-\d{{6}})?)?"),
    re.compile(rf"({_MONEY}|XAU|XAG)({_MONEY})(?:=X)?"),
    re.compile(r"([A-Z0-9]{2,12})(USDT|USDC)"),
)
# Inverse contracts as their exchanges name them, with the dollars in one of BTC and of any other coin.
_INVERSE: Final = (
    (re.compile(r"(BTC|ETH)-(?:PERPETUAL|\d\d?[A-Z]{3}\d\d)"), 1, 1),  # Deribit, whose sizes are dollars
    (re.compile(r"([A-Z]{2,6})USD_(?:PERP|\d{6})"), 100, 10),  # Binance
    (re.compile(r"([A-Z]{2,6})-USD-(?:SWAP|\d{6})"), 100, 10),  # OKX
    (re.compile(r"(XBT)[FGHJKMNQUVXZ]\d\d"), 1, 1),  # BitMEX
    (re.compile(r"[PF]I_([A-Z]{3})USD(?:_\d{6})?"), 1, 1),  # Kraken
    (re.compile(r"([A-Z0-9]{2,12})/USD:\1(?:-\d{6})?"), 0, 0),  # CCXT, at any exchange
)
INVERSE_OR_SPOT: Final = "XBTUSD"  # at BitMEX the one, and at Kraken the other
_CENTS: Final = {"GBp": "GBX", "ZAc": "ZAC"}  # in capitals, pence would pass for pounds
HUNDREDTHS_OF: Final = {"GBX": "GBP", "ZAC": "ZAR"}


@lru_cache(maxsize=4096)
def pair_of(symbol: str) -> tuple[str, str] | None:
    """What is bought and what it is paid in, such as USD and JPY for USDJPY."""
    if coin := inverse_contract(symbol)[0]:
        return coin, "USD"
    for pattern in _PAIRS:
        if match := pattern.fullmatch(symbol.upper().replace("XBT", "BTC")):
            return match[1], match[2]
    return None


def inverse_contract(symbol: str) -> tuple[str, int]:
    """The coin, and the dollars in a contract or 0 if the name does not say. The coin is empty for none."""
    for pattern, of_bitcoin, of_others in _INVERSE:
        if match := pattern.fullmatch(symbol.upper()):
            coin = match[1].replace("XBT", "BTC")
            return coin, of_bitcoin if coin == "BTC" else of_others
    return "", 0


def currency_code(name: str) -> str:
    return _CENTS.get(name, name.upper())
