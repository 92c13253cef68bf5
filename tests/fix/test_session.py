"""The session's state machine, where it goes beyond or differs from QuickFIX's scripts."""

import pytest
import simplefix
from hypothesis import given, settings
from hypothesis import strategies as st

from fivezone.adapters.fix.session import CaughtUp, Garbled, Lost, Numbers, Session, Skipped, Terms
from fivezone.adapters.fix.wire import LARGEST_MESSAGE, Message, Reader, read_timestamp
from fivezone.adapters.venues.keys import VenueError
from fivezone.engine.times import SECOND, parse_time
from tests.fix.counterpart import decoded, encoded

NOW = parse_time("2027-01-04T15:00:00Z")
TERMS = Terms("FIX.4.4", "DESK", "BANK", 30 * SECOND)
REPEAT = {43: "Y", 122: "20270104-14:59:00"}


def message(kind, number, fields=()):
    header = {8: "FIX.4.4", 35: kind, 34: number, 49: "BANK", 56: "DESK", 52: "20270104-15:00:00"}
    return encoded((header | dict(fields)).items())


def logged_on(numbers=None, number=1):
    session = Session(TERMS, numbers or Numbers(), NOW)
    session.take()
    session.receive(message("A", number), NOW)
    return session


def said(session, *tags):
    return [tuple(each.get(tag) for tag in tags) for each in decoded(simplefix.FixParser(), session.take())]


def passed(events):
    return [event[17] for event in events if isinstance(event, Message)]


@settings(max_examples=25)
@given(st.lists(st.integers(1, 90), min_size=1))
def test_a_stream_may_be_cut_anywhere(sizes):
    raw = "a\x0110=000\x018=FIX.4.4\x019=5\x01b"
    stream = b"noise" + message("8", 2, {95: len(raw), 96: raw, 17: "x"}) + message("8", 3, {17: "y"})
    reader, read = Reader(), []
    while stream:
        size = sizes[len(stream) % len(sizes)]
        read += reader.read(stream[:size])
        stream = stream[size:]
    assert [(each[17], each[96]) for each in read] == [("x", raw), ("y", "")]


@pytest.mark.parametrize(("old", "new"), [(b"17=x", b"17=y"), (b"17=x", b"17=x\x00"), (b"17=", b"=71")])
def test_a_garbled_message_is_not_counted_and_is_asked_for(old, new):
    session = logged_on()
    assert session.receive(message("8", 2, {17: "x"}).replace(old, new), NOW) == [Garbled()]
    assert not session.receive(message("8", 3, {17: "z"}), NOW)
    assert said(session, 35, 7) == [("2", "2")]
    assert passed(session.receive(message("8", 2, REPEAT | {17: "x"}), NOW)) == ["x", "z"]


def test_an_endless_message_is_refused_at_once():
    with pytest.raises(VenueError, match="over"):
        list(Reader().read(b"8=FIX.4.4\x019=%d\x01" % LARGEST_MESSAGE))


def test_orders_are_gap_filled_at_once_even_while_our_own_resend_is_awaited():
    session = logged_on()
    session.send("D", {11: "stale"}, NOW)
    session.receive(message("0", 5), NOW)
    assert session.receive(message("2", 6, {7: 2, 16: 0}), NOW) == [Skipped(range(2, 4))]
    session.send("D", {11: "fresh"}, NOW)
    expected = [
        ("D", "2", None, "stale"),
        ("2", "3", None, None),
        ("4", "2", "4", None),
        ("D", "4", None, "fresh"),
    ]
    assert said(session, 35, 34, 36, 11) == expected


def test_a_new_connection_asks_again_for_what_the_last_did_not_get():
    numbers = Numbers()
    assert said(logged_on(numbers, 4), 35, 7) == [("2", "1")]
    assert said(logged_on(numbers, 5), 35, 34, 7) == [("2", "4", "1")]


def test_a_resend_that_never_comes_ends_the_connection():
    session = logged_on(number=4)
    for number in range(5, 9):
        session.receive(message("0", number), now := NOW + (number - 4) * 20 * SECOND)
        session.tick(now)
    assert "not resent" in session.ending


def test_a_fill_that_arrived_is_kept_though_a_gap_fill_leaps_over_it():
    session = logged_on()
    session.receive(message("8", 4, {17: "x"}), NOW)
    assert passed(session.receive(message("4", 2, REPEAT | {123: "Y", 36: 6}), NOW)) == ["x"]
    assert session.numbers.incoming == 6


def test_a_hard_reset_may_have_lost_reports():
    assert [type(event) for event in logged_on().receive(message("4", 0, {36: 9}), NOW)] == [Lost]


def test_a_fill_from_a_wrong_clock_is_left_for_the_next_connection():
    session = logged_on()
    assert not session.receive(message("8", 2, {17: "x"}), NOW + 121 * SECOND)
    assert "SendingTime" in session.ending and session.numbers.incoming == 2


def test_a_probe_whose_answer_was_gap_filled_is_sent_again():
    session = logged_on(number=3)
    first = session.probe(NOW)
    session.receive(message("0", 4, {112: "from the last connection"}), NOW)
    assert not session.receive(message("4", 1, REPEAT | {123: "Y", 36: 6}), NOW)
    (name,) = said(session, 112)[-1]
    assert session.receive(message("0", 6, {112: name}), NOW) == [CaughtUp(first + 1)]


@pytest.mark.parametrize(
    ("fields", "outgoing", "is_refused"),
    [
        ({58: "MsgSeqNum too low, expecting 41 but received 1"}, 41, False),
        ({789: 41}, 41, False),
        ({58: "sequence number too low"}, 2, False),
        ({58: "wrong password"}, 2, True),
    ],
)
def test_a_refused_logon_may_name_the_number_to_use(fields, outgoing, is_refused):
    session = Session(TERMS, Numbers(), NOW)
    session.receive(message("5", 9, fields), NOW)
    assert (session.numbers, session.is_refused) == (Numbers(1, outgoing), is_refused)


def test_timestamps_have_any_precision_and_may_be_a_leap_second():
    texts = ["20270104-15:00:00.123456789123", "20270104-14:59:60", "20271304-15:00:00", "20270104"]
    assert [read_timestamp(text) for text in texts] == [NOW + 123_456_789, NOW, 0, 0]
