"""FIX messages as bytes. simplefix reads and writes the fields, but checks neither length nor checksum."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import Final

from fivezone.adapters.fix.tags import Tag
from fivezone.adapters.venues.keys import VenueError
from fivezone.engine.errors import InputError
from fivezone.engine.fixed import to_fixed
from fivezone.engine.times import MILLISECOND, SECOND

try:
    from simplefix import FixMessage, FixParser
    from simplefix.errors import ParsingError
except ImportError:
    raise InputError("the fix broker needs an extra: pip install 'fivezone[fix]'") from None

LARGEST_MESSAGE: Final = 256 * 1024
_HEAD: Final = re.compile(rb"8=FIX[T.0-9]{1,8}\x019=(\d{1,9})\x01")
_LONGEST_HEAD: Final = 32
_TRAILER: Final = re.compile(rb"\x0110=(\d{1,3})\x01")
_TIMESTAMP: Final = re.compile(r"(\d{8})-(\d\d:\d\d):([0-5]\d|60)(?:\.(\d{1,12}))?", re.ASCII)

Fields = dict[int, str]


class Message:
    """Keeps every field in order, since a repeating group repeats its tags."""

    def __init__(self, pairs: Iterable[tuple[int, str]]) -> None:
        self.pairs = list(pairs)
        self._first = dict(reversed(self.pairs))
        self.type = self[Tag.MsgType]

    def __contains__(self, tag: int) -> bool:
        return tag in self._first

    def __getitem__(self, tag: int) -> str:
        """Returns the tag's first value, which is empty if the tag is absent."""
        return self._first.get(tag, "")

    def count(self, tag: int) -> int:
        """Returns the tag's value as a whole number, or -1 if it is none."""
        return int(self[tag]) if re.fullmatch(r"[0-9]{1,18}", self[tag]) else -1

    def amount(self, tag: int) -> int:
        """Returns the tag's value as a quantity in billionths, or -1 if it is none."""
        is_amount = re.fullmatch(r"[0-9]{1,20}(\.[0-9]{0,20})?|\.[0-9]{1,20}", self[tag])
        return to_fixed(self[tag]) if is_amount else -1

    def group(self, first: int) -> list["Message"]:
        """Splits the message at each repeat of a group's first tag."""
        starts = [index for index, (tag, _) in enumerate(self.pairs) if tag == first]
        return [
            Message(self.pairs[start:end]) for start, end in zip(starts, [*starts[1:], None], strict=False)
        ]


class Reader:
    """Cuts a stream into messages."""

    def __init__(self) -> None:
        self._buffer = bytearray()

    def read(self, data: bytes) -> Iterator[Message | None]:
        """Yields None for a message that is garbled."""
        buffer = self._buffer
        buffer += data
        while head := _HEAD.search(buffer):
            body_end = head.end() + int(head[1])
            trailer = _TRAILER.search(buffer, body_end - 1)
            if max(body_end, trailer.end() if trailer else len(buffer)) - head.start() > LARGEST_MESSAGE:
                raise VenueError(f"the counterpart sent a message of over {LARGEST_MESSAGE:,} bytes")
            if trailer is None:
                return
            checksum = sum(buffer[head.start() : body_end]) % 256
            is_whole = trailer.start() == body_end - 1 and int(trailer[1]) == checksum
            frame = bytes(buffer[head.start() : trailer.end()])
            del buffer[: trailer.end()]
            yield _decode(frame) if is_whole else None
        del buffer[:-_LONGEST_HEAD]


def _decode(frame: bytes) -> Message | None:
    parser = FixParser(allow_empty_values=True)
    parser.append_buffer(frame)
    try:
        pairs = [(tag, value.decode(errors="replace")) for tag, value in parser.get_message() or ()]
    except ParsingError:
        return None
    return Message(pairs) if len(pairs) > 2 and pairs[2][0] == Tag.MsgType else None


def encode(fields: Fields) -> bytes:
    message = FixMessage()
    for tag, value in fields.items():
        if tag == Tag.RawData:
            message.append_data(int(Tag.RawDataLength), int(tag), value)
        elif value:
            message.append_pair(int(tag), str(value))
    return bytes(message.encode())


def timestamp(time: int) -> str:
    seconds, rest = divmod(time, SECOND)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y%m%d-%H:%M:%S}.{rest // MILLISECOND:03}"


def read_timestamp(text: str) -> int:
    """Returns 0 for what is no timestamp."""
    if not (parts := _TIMESTAMP.fullmatch(text)):
        return 0
    try:
        minute = datetime.fromisoformat(f"{parts[1]}T{parts[2].replace(':', '')}Z")
    except ValueError:
        return 0
    return (int(minute.timestamp()) + int(parts[3])) * SECOND + int((parts[4] or "").ljust(9, "0")[:9])
