"""What files and live feeds agree on about the ids of trades.

An id alone proves nothing: it may start again each day, be shared by symbols and venues, or be a
constant. A trade is a repeat only if its symbol, venue, time, price and size are the same too.
"""

from typing import Final

# What sources write for a trade that has no id.
PLACEHOLDERS: Final = ("", "0", "-1", "-", "NA", "N/A", "nan", "NaN", "None", "null", "NULL", "\\N")
