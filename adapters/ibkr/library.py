"""ib_async, which is an optional extra. Only its socket client, its decoder and its records are used."""

import logging

from fivezone.engine.errors import InputError

try:
    import ib_async as ib
except ImportError:
    raise InputError("the ibkr feed and broker need an extra: pip install 'fivezone[ibkr]'") from None

__all__ = ["ib"]

# It would print each failure to connect, which we report ourselves.
logging.getLogger("ib_async").addHandler(logging.NullHandler())
