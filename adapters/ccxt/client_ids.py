"""The engine's order ids in the forms that exchanges accept. Each can be read back, so nothing is stored."""

import re
from typing import Final, Literal
from uuid import UUID

IdForm = Literal["uuid", "hex", "plain"]

# The fixed digits make it a valid version 4 UUID, and tell ours from other programs'.
_MARK: Final = "4f5e85f0"
_PLAIN: Final = re.compile(r"fz([0-9a-f]{6})-([0-9a-f]{6})-(\d+)")
_PACKED: Final = re.compile(rf"([0-9a-f]{{6}})([0-9a-f]{{6}}){_MARK}([0-9a-f]{{12}})")


def client_id(order_id: str, form: IdForm) -> str:
    match = _PLAIN.fullmatch(order_id)
    if match is None:
        raise ValueError(f"{order_id!r} is not one of the engine's order ids")
    packed = f"{match[1]}{match[2]}{_MARK}{int(match[3]):012x}"
    return order_id if form == "plain" else packed if form == "hex" else str(UUID(packed))


def order_id_in(text: str) -> str:
    """Empty if the text holds none. Some exchanges put a prefix on the client id."""
    if match := _PLAIN.search(text):
        return match[0]
    if match := _PACKED.search(text.lower().replace("-", "")):
        return f"fz{match[1]}-{match[2]}-{int(match[3], 16)}"
    return ""
