"""The initiator's side of one FIX connection, as a state machine with no I/O and no clock.

Nothing is ever sent twice. A request to resend is answered with a gap fill, so no stale order can
reach the market.
"""

import re
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from fivezone.adapters.fix.tags import Tag, Type
from fivezone.adapters.fix.wire import Fields, Message, Reader, encode, read_timestamp, timestamp
from fivezone.engine.times import MILLISECOND, SECOND

LARGEST_SKEW: Final = 120 * SECOND
LOGON_PATIENCE: Final = 10 * SECOND
# In heartbeat intervals: when a silent peer is tested, and when it is given up.
TEST_AFTER: Final = 1.2
GIVE_UP_AFTER: Final = 2.4
MOST_HELD: Final = 1_000  # later ones are dropped, and come again with the resend
_EXPECTING: Final = re.compile(r"too low\D*?expect\D*([0-9]{1,9})\b", re.IGNORECASE)
# The values of SessionRejectReason.
TAG_MISSING: Final = "1"
TAG_EMPTY: Final = "4"
OUT_OF_RANGE: Final = "5"
WRONG_COMP_ID: Final = "9"
WRONG_TIME: Final = "10"


@dataclass(frozen=True)
class Terms:
    version: str
    sender: str
    target: str
    heartbeat: int
    resets: bool = False  # both numbers start again from 1 at each logon
    header: Fields = field(default_factory=dict)
    logon: Fields = field(default_factory=dict, repr=False)


@dataclass
class Numbers:
    """The next sequence number each way. They outlive the connection."""

    incoming: int = 1  # 0 takes the number of the counterpart's Logon, and so asks for nothing earlier
    outgoing: int = 1


class LoggedOn(NamedTuple):
    logon: Message


class CaughtUp(NamedTuple):
    """The counterpart has read all that was sent before this probe, and we all that it sent until then."""

    probe: int


class Skipped(NamedTuple):
    """The counterpart asked for these messages of ours, and was told to go on without them."""

    numbers: range


class Lost(NamedTuple):
    """Messages from the counterpart may have been missed, and cannot be asked for."""

    reason: str


class Garbled(NamedTuple):
    """A message was dropped uncounted. The next one shows the gap."""


Event = Message | LoggedOn | CaughtUp | Skipped | Lost | Garbled


class Session:
    """Times are nanoseconds in UTC. Store `numbers` before sending what `take` returns."""

    def __init__(self, terms: Terms, numbers: Numbers, now: int) -> None:
        self.numbers = numbers
        self.is_logged_on = False
        self.ending = ""  # why the connection is to be closed
        self.is_refused = False  # the counterpart has answered our Logon with a Logout
        self.is_renumbered = False  # and has named the number to try again with
        self.clock_ahead = 0  # of the counterpart's Logon
        self._terms = terms
        self._reader = Reader()
        self._output = bytearray()
        self._events: list[Event] = []
        self._held: dict[int, Message | None] = {}  # beyond a gap; None has been acted on already
        self._resend_until = 0
        self._probes = 0
        self._is_resumed = numbers.incoming > 1 and not terms.resets
        self._unanswered: dict[str, int] = {}  # probes, by TestReqID
        self._is_testing = self._has_sent_logout = False
        self._now = self._last_sent = self._last_heard = self._last_progress = now
        if terms.resets:
            self._start_again("the sequence numbers are reset at each logon")
        self._send_logon(terms.resets)

    def take(self) -> bytes:
        output = bytes(self._output)
        self._output.clear()
        return output

    def send(self, kind: str, fields: Fields, now: int) -> None:
        self._now = now
        self._send(kind, fields)

    def probe(self, now: int) -> int:
        """Asks for a `CaughtUp`. Returns the least `probe` of one that answers this call."""
        self._now = now
        self._send_probe()
        return self._probes

    def log_out(self, now: int) -> None:
        self._now = now
        self._send_logout()

    def tick(self, now: int) -> None:
        self._now = now
        interval = self._terms.heartbeat
        silence = now - self._last_heard
        if self.ending:
            return
        if not self.is_logged_on:
            if silence >= LOGON_PATIENCE:
                self.ending = "the counterpart does not answer the logon"
        elif silence >= GIVE_UP_AFTER * interval:
            self.ending = f"the counterpart has been silent for {silence / SECOND:.0f} s"
        elif self._held and now - self._last_progress >= GIVE_UP_AFTER * interval:
            self._abort(f"Message {self.numbers.incoming} was asked for and not resent")
        elif silence >= TEST_AFTER * interval and not self._is_testing:
            self._is_testing = True
            self._send(Type.TestRequest, {Tag.TestReqID: "TEST"})
        elif now - self._last_sent >= interval and not self._is_testing:
            self._send(Type.Heartbeat, {})

    def receive(self, data: bytes, now: int) -> list[Event]:
        """Application messages and Rejects come out once each, in order."""
        self._now = now
        for message in self._reader.read(data):
            if self.ending:
                break
            if message is not None and message.count(Tag.MsgSeqNum) >= 0:
                self._on_message(message)
            elif self.is_logged_on:
                self._events.append(Garbled())
            else:
                self.ending = "the answer to the logon is garbled"
        events, self._events = self._events, []
        return events

    def _on_message(self, message: Message) -> None:
        self._last_heard = self._now
        self._is_testing = False
        if not self._is_from_peer(message):
            return
        if message.type == Type.Logon:
            self._on_logon(message)
        elif message.type == Type.Logout:
            self._on_logout(message)
        elif not self.is_logged_on:
            self.ending = f"the counterpart sent a message of type {message.type} before its logon"
        elif message.type == Type.SequenceReset and message[Tag.GapFillFlag] != "Y":
            if self._move_to(message, self.numbers.incoming):
                self._events.append(Lost("the counterpart skipped messages with a sequence reset"))
            self._release()
        elif message.type == Type.ResendRequest:
            # Answered at once: two sides that each wait for their own gap to close never go on.
            self._fill_gap(message)
            self._hold(message.count(Tag.MsgSeqNum), None)
        elif message.count(Tag.MsgSeqNum) < self.numbers.incoming:
            self._on_repeat(message)
        else:
            self._hold(message.count(Tag.MsgSeqNum), message)

    def _is_from_peer(self, message: Message) -> bool:
        """A message that fails is not counted, so a fill in it is asked for again on the next connection."""
        terms = self._terms
        names = {Tag.SenderCompID: terms.target, Tag.TargetCompID: terms.sender}
        sent = read_timestamp(message[Tag.SendingTime])
        if message[Tag.BeginString] != terms.version:
            self._abort(f"Incorrect BeginString: {message[Tag.BeginString]}, not {terms.version}")
        elif self.is_logged_on and (blank := [tag for tag in (*names, Tag.SendingTime) if not message[tag]]):
            self._reject(message, TAG_EMPTY if blank[0] in message else TAG_MISSING, blank[0])
            self._events.append(Lost(f"a message without {blank[0].name} was rejected"))
            self._hold(message.count(Tag.MsgSeqNum), None)
        elif any(message[tag] != name for tag, name in names.items()):
            told = f"from {message[Tag.SenderCompID]} to {message[Tag.TargetCompID]}"
            self._abort(f"CompID problem: a message {told}", message, WRONG_COMP_ID)
        elif abs(sent - self._now) > LARGEST_SKEW:
            told = f"{message[Tag.SendingTime]} at {timestamp(self._now)}"
            self._abort(f"SendingTime accuracy problem: {told}", message, WRONG_TIME)
        else:
            return True
        return False

    def _on_logon(self, message: Message) -> None:
        number = message.count(Tag.MsgSeqNum)
        is_reset = message[Tag.ResetSeqNumFlag] == "Y"
        if self.is_logged_on:
            if is_reset:
                self._start_again("the counterpart reset the sequence numbers")
                self._send_logon(resets=True)
        elif not self.numbers.incoming:
            self.numbers.incoming = number
        elif number < self.numbers.incoming:
            # A counterpart does this each day or week. Whatever it has sent since is asked for.
            self.numbers.incoming = 1
            self._events.append(Lost("the counterpart has started its sequence numbers again"))
        if not self.is_logged_on:
            self.is_logged_on = True
            self.clock_ahead = read_timestamp(message[Tag.SendingTime]) - self._now
            self._events.append(LoggedOn(message))
        self._hold(number, None)

    def _on_logout(self, message: Message) -> None:
        text = message[Tag.Text] or "no reason given"
        if self.is_logged_on:
            self.numbers.incoming += message.count(Tag.MsgSeqNum) == self.numbers.incoming
            self._send_logout()
            self.ending = f"the counterpart logged out: {text}"
            return
        # Numbers are used up without our knowing by `fivezone check`, or before a power cut.
        named = _EXPECTING.search(text)
        expected = int(named[1]) if named else message.count(Tag.NextExpectedMsgSeqNum)
        self.is_renumbered = expected >= self.numbers.outgoing
        self.is_refused = not self.is_renumbered and "too low" not in text.lower()
        self.numbers.outgoing = max(self.numbers.outgoing, expected)
        self.ending = f"the counterpart refused the logon: {text}"

    def _on_repeat(self, message: Message) -> None:
        if message[Tag.PossDupFlag] != "Y":
            number = message[Tag.MsgSeqNum]
            self._abort(f"MsgSeqNum too low, expecting {self.numbers.incoming} but received {number}")
        elif message.type == Type.SequenceReset:
            return
        elif not message[Tag.OrigSendingTime]:
            self._reject(message, TAG_MISSING, Tag.OrigSendingTime)
        elif read_timestamp(message[Tag.OrigSendingTime]) > read_timestamp(message[Tag.SendingTime]):
            self._abort("SendingTime accuracy problem: a repeat is older than the first", message, WRONG_TIME)

    def _hold(self, number: int, message: Message | None) -> None:
        if number == self.numbers.incoming or (
            number > self.numbers.incoming and len(self._held) < MOST_HELD
        ):
            self._held[number] = message
            self._release()

    def _release(self) -> None:
        """Passes on the held messages that are next in turn, and asks for those that are missing."""
        numbers = self.numbers
        # One that a gap fill has leapt over did arrive, and may be a fill.
        while self._held and (number := min(self._held)) <= numbers.incoming:
            numbers.incoming = max(numbers.incoming, number + 1)
            self._last_progress = self._now
            if (message := self._held.pop(number)) is not None:
                self._act_on(message)
        if self._resend_until and numbers.incoming > self._resend_until:
            self._resend_until = 0
            self._probe_again()
        if self._held and not self._resend_until:
            self._resend_until = max(self._held) - 1
            self._last_progress = self._now
            self._send(Type.ResendRequest, {Tag.BeginSeqNo: str(numbers.incoming), Tag.EndSeqNo: "0"})

    def _act_on(self, message: Message) -> None:
        if message.type == Type.TestRequest:
            self._send(Type.Heartbeat, {Tag.TestReqID: message[Tag.TestReqID]})
        elif message.type == Type.SequenceReset:
            self._move_to(message, message.count(Tag.MsgSeqNum) + 1)
        elif message.type != Type.Heartbeat:
            self._events.append(message)
        elif probe := self._unanswered.get(message[Tag.TestReqID]):
            self._unanswered = {name: later for name, later in self._unanswered.items() if later > probe}
            self._events.append(CaughtUp(probe))

    def _move_to(self, reset: Message, least: int) -> bool:
        """Returns whether the incoming number has risen. It never falls."""
        number = reset.count(Tag.NewSeqNo)
        if number < least:
            self._reject(reset, OUT_OF_RANGE)
        has_risen = number > self.numbers.incoming
        self.numbers.incoming = max(self.numbers.incoming, number)
        return has_risen

    def _fill_gap(self, request: Message) -> None:
        first = request.count(Tag.BeginSeqNo)
        last = request.count(Tag.EndSeqNo)
        after = min(last + 1, self.numbers.outgoing) if last > 0 else self.numbers.outgoing
        if not 0 < first < after:
            self._reject(request, OUT_OF_RANGE, Tag.BeginSeqNo)
            return
        repeat: Fields = {Tag.PossDupFlag: "Y", Tag.OrigSendingTime: timestamp(self._now)}
        self._write(Type.SequenceReset, first, repeat | {Tag.GapFillFlag: "Y", Tag.NewSeqNo: str(after)})
        if first == 1 and self._is_resumed:
            self._events.append(Lost("the counterpart has forgotten the session so far"))
        self._events.append(Skipped(range(first, after)))
        self._probe_again()

    def _send_probe(self) -> None:
        self._probes += 1
        # The time keeps an answer from an earlier connection from passing for this one's.
        name = f"{self._now // MILLISECOND}-{self._probes}"
        self._unanswered[name] = self._probes
        self._send(Type.TestRequest, {Tag.TestReqID: name})

    def _probe_again(self) -> None:
        """A gap fill either way may have swallowed the probe or its answer."""
        if self._unanswered:
            self._send_probe()

    def _start_again(self, reason: str) -> None:
        self.numbers.incoming = self.numbers.outgoing = 1
        self._held.clear()
        self._resend_until = 0
        self._events.append(Lost(reason))

    def _send_logon(self, resets: bool) -> None:
        fields: Fields = {
            Tag.EncryptMethod: "0",
            Tag.HeartBtInt: str(self._terms.heartbeat // SECOND),
            Tag.ResetSeqNumFlag: "Y" if resets else "",
        }
        self._send(Type.Logon, fields | self._terms.logon)

    def _send_logout(self, text: str = "") -> None:
        if self.is_logged_on and not self._has_sent_logout:
            self._has_sent_logout = True
            self._send(Type.Logout, {Tag.Text: text})

    def _abort(self, text: str, message: Message | None = None, reason: str = "") -> None:
        if message is not None and self.is_logged_on:
            self._reject(message, reason)
        self._send_logout(text.partition(":")[0])
        self.ending = text

    def _reject(self, message: Message, reason: str, tag: int = 0) -> None:
        fields: Fields = {
            Tag.RefSeqNum: message[Tag.MsgSeqNum],
            Tag.RefTagID: str(tag or ""),
            Tag.RefMsgType: message.type,
            Tag.SessionRejectReason: reason,
        }
        self._send(Type.Reject, fields)

    def _send(self, kind: str, fields: Fields) -> None:
        self._write(kind, self.numbers.outgoing, fields)
        self.numbers.outgoing += 1

    def _write(self, kind: str, number: int, fields: Fields) -> None:
        terms = self._terms
        header: Fields = {
            Tag.BeginString: terms.version,
            Tag.MsgType: kind,
            Tag.MsgSeqNum: str(number),
            Tag.SenderCompID: terms.sender,
            Tag.SendingTime: timestamp(self._now),
            Tag.TargetCompID: terms.target,
        }
        self._output += encode(header | terms.header | fields)
        self._last_sent = self._now
