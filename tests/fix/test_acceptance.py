"""QuickFIX's acceptance scripts, read from Debian's source package and played to the session on made-up time.

They are written for an acceptor with an echoing application. Here the session is the initiator, so its
Logon comes first. Every field is compared, but for times, lengths, the wording of a Reject, and a reason
that we add to a Logout.
"""

import re
from collections import deque

import pytest
import simplefix

from fivezone.adapters.fix.session import Numbers, Session, Terms
from fivezone.adapters.fix.wire import Message, timestamp
from fivezone.engine.times import SECOND
from tests.fix.counterpart import decoded
from tests.fix.quickfix import SOURCE

SCRIPTS = SOURCE / "test/definitions/server"
DO_NOT_APPLY = {
    "only an acceptor has a second connection": "1b_ AlreadyLoggedOn",
    "we never resend an application message": "8_AdminAndApplication 8_OnlyApplication 20_",
    "a fill is not refused for a fault in a field that is not used, so there is no dictionary": (
        "14a_ 14b_ 14c_ 14e_ 14f_ 14g_ 14h_ 14i_ 2q_ RejectResent ReverseRoute"
    ),
    "it expects an execution report to be unsupported": "2r_",
}
HEADER = {8, 9, 10, 34, 35, 43, 49, 52, 56, 122}
UNCOMPARED = {9, 10, 52, 60, 122}
SOH = "\x01"


class Player:
    def __init__(self, version, heartbeat):
        self.now = 1_800_000_000 * SECOND
        self.session = Session(Terms(version, "ISLD", "TW", heartbeat * SECOND), Numbers(), self.now)
        self.said = deque()
        self.echoed = set()

    def give(self, text):
        text = re.sub(r"<TIME([+-]\d+)?>", lambda at: timestamp(self.now + int(at[1] or 0) * SECOND), text)
        head, _, body = text.partition(SOH)
        if head.startswith("8=") and not body.startswith("9="):
            text = f"{head}{SOH}9={len(re.sub(f'10=[0-9]+{SOH}$', '', body))}{SOH}{body}"
        if f"{SOH}10=" not in text:
            text += f"10={sum(text.encode()) % 256:03}{SOH}"
        for event in self.session.receive(text.encode(), self.now):
            is_echoed = isinstance(event, Message) and event.type in "Dd"
            if is_echoed and not (event[97] == "Y" and event[11] in self.echoed):
                self.echoed.add(event[11])
                self.session.send(event.type, {t: v for t, v in event.pairs if t not in HEADER}, self.now)

    def next_said(self):
        """Returns None once it has hung up."""
        for _ in range(1000):
            self.said += decoded(simplefix.FixParser(), self.session.take())
            if self.said or self.session.ending:
                return self.said.popleft() if self.said else None
            self.now += SECOND // 10
            self.session.tick(self.now)
        pytest.fail("nothing was said")

    def expect(self, text):
        expected = {int(tag): value for tag, value in re.findall(f"(\\d+)=([^{SOH}]*)", text)}
        said = self.next_said()
        assert said is not None, self.session.ending
        left_out = UNCOMPARED | ({58} if expected[35] == "3" or 58 not in expected else set())
        assert {tag: value for tag, value in said.items() if tag not in left_out} == {
            tag: value for tag, value in expected.items() if tag not in left_out
        }

    def expect_hang_up(self):
        began = self.now
        assert [said for said in iter(self.next_said, None) if said[35] != "A"] == []
        return self.now - began


def scripts():
    for path in sorted(SCRIPTS.glob("fix4[24]/*.def")):
        if not any(path.name.startswith(tuple(names.split())) for names in DO_NOT_APPLY.values()):
            yield pytest.param(path, id=f"{path.parent.name}/{path.stem}")


@pytest.mark.skipif(not SCRIPTS.is_dir(), reason="QuickFIX's source is not in build/; .ci/run fetches it")
@pytest.mark.parametrize("path", list(scripts()))
def test_script(path):
    text = path.read_text("latin-1")
    heartbeat = re.search(r"108=(\d+)", text)
    player = None
    for line in text.splitlines():
        if line.startswith("iCONNECT"):
            player = Player(f"FIX.4.{path.parent.name[-1]}", int(heartbeat[1]) if heartbeat else 30)
        elif line.startswith("I"):
            player.give(line[1:])
        elif line.startswith("E"):
            player.expect(line[1:])
        elif line.startswith("eDISCONNECT"):
            assert player.expect_hang_up() == 0 or path.name.startswith("6_")
    assert player is not None
