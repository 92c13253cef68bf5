"""Which numbers are too fine for the engine, which holds prices and quantities in billionths."""

from typing import Final

from fivezone.engine.fixed import UNIT

# A hundredth of a basis point. The noise of a 32-bit float is about a tenth of that.
HARMLESS_CHANGE: Final = 1e-6
# Rounding moves a number by at most half a billionth, which from here up is always harmless.
ALWAYS_HELD: Final = 0.5 / UNIT / HARMLESS_CHANGE


def is_too_fine(number: float) -> bool:
    """Whether rounding to billionths would change it by more than the noise of a float."""
    return 0.0 < number < ALWAYS_HELD and abs(round(number * UNIT) / UNIT - number) > HARMLESS_CHANGE * number
