"""Debian's QuickFIX examples as counterparts. `.ci/run` installs them and fetches their source.

They listen on every interface, so they run only in a network namespace that has nothing but loopback.
"""

import gzip
import json
import os
import random
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from decimal import Decimal
from functools import cache
from pathlib import Path

import simplefix

from tests.commands import wait_for
from tests.fix.counterpart import decoded, encoded, now_text

ROOT = Path(__file__).resolve().parents[2]
SOURCE = ROOT / "build/quickfix"
EXAMPLES = Path("/usr/share/doc/libquickfix-doc/examples")
BINARIES = {"ordermatch": "ordermatch/.libs/ordermatch.gz", "executor": "executor/C++/.libs/executor.gz"}
PORT = 9876  # the namespace is ours alone
_ISOLATE = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child"]
_ISOLATE += ["sh", "-c", 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && "$@"', "sh"]
_OUTER = "FIVEZONE_OUTER_NETWORK"


@cache
def why_not():
    """Empty if the counterparts can be run."""
    if not all((EXAMPLES / binary).exists() for binary in BINARIES.values()):
        return "libquickfix-doc is not installed"
    with suppress(OSError):
        if subprocess.run([*_ISOLATE, "true"], capture_output=True).returncode == 0:
            return ""
    return "no network namespace can be made"


def isolated(function, *arguments):
    """Calls a module's function in a new namespace, with text and numbers, and returns its result."""
    module = ".".join(Path(function.__code__.co_filename).resolve().relative_to(ROOT).with_suffix("").parts)
    call = f"{function.__name__}(*json.loads(sys.argv[1]))"
    code = f"import json, sys; from {module} import {function.__name__}; print(json.dumps({call}))"
    command = [*_ISOLATE, sys.executable, "-c", code, json.dumps(arguments, default=str)]
    environment = os.environ | {_OUTER: str(Path("/proc/self/ns/net").readlink())}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


class QuickFix:
    """`ordermatch` or `executor`, as BANK, for the sessions of DESK and MAKER."""

    def __init__(self, name, folder, version="FIX.4.2"):
        here = str(Path("/proc/self/ns/net").readlink())
        assert os.environ.get(_OUTER, here) != here, "call this through `isolated`"
        self.version = version
        self.folder = Path(folder)
        self.binary = self.folder / name
        self.binary.write_bytes(gzip.decompress((EXAMPLES / BINARIES[name]).read_bytes()))
        self.binary.chmod(0o700)
        self.received = []  # from DESK
        self.on_order = lambda order: None
        dictionary = SOURCE / "spec" / f"{version.replace('.', '')}.xml"
        lines = ["[DEFAULT]", "ConnectionType=acceptor", f"SocketAcceptPort={PORT}", "SocketReuseAddress=Y"]
        # The session's day began an hour ago, so that it does not end during a test.
        start = f"{(int(now_text()[9:11]) - 1) % 24:02}:00:00"
        end = f"{(int(now_text()[9:11]) - 2) % 24:02}:00:00"
        lines += [f"StartTime={start}", f"EndTime={end}", f"FileStorePath={self.folder}/store"]
        lines += [f"BeginString={version}", "SenderCompID=BANK", "SocketNodelay=Y"]
        lines += [f"DataDictionary={dictionary}" if dictionary.exists() else "UseDataDictionary=N"]
        lines += ["[SESSION]", "TargetCompID=DESK", "[SESSION]", "TargetCompID=MAKER", "ResetOnLogon=Y"]
        (self.folder / "quickfix.cfg").write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def settings(self):
        session = {"version": self.version, "sender": "DESK", "target": "BANK", "sandbox": True}
        return {"host": "127.0.0.1", "port": PORT, **session}

    @property
    def daemon_settings(self):
        values = {f"broker.{key}": value for key, value in self.settings.items()}
        return values | {"broker.kind": "fix", "broker.sandbox": "true", "http.enabled": "false"}

    def start(self):
        # ordermatch spins once its standard input has ended.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process = subprocess.Popen([self.binary, "quickfix.cfg"], cwd=self.folder, **pipes)
        self._reading = threading.Thread(target=self._read_log)
        self._reading.start()
        wait_for(_is_listening)

    def kill(self):
        self.process.kill()
        self._reading.join()
        self.process.communicate()

    def sent(self):
        """What it has numbered for DESK, from its own store."""
        body = (self.folder / "store" / f"{self.version}-BANK-DESK.body").read_bytes()
        # A message that was stored just before a kill may have had its number used again.
        return list({message[34]: message for message in decoded(simplefix.FixParser(), body)}.values())

    def _read_log(self):
        for line in self.process.stdout:
            if b"\x0149=DESK\x01" in line:
                for message in decoded(simplefix.FixParser(), line[line.index(b"8=FIX") :]):
                    self.received.append(message)
                    if message[35] == "D":
                        self.on_order(message)


def _is_listening():
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", PORT)) == 0


class Maker:
    """The other side at ordermatch. It meets part or all of most of DESK's orders, after a while."""

    def __init__(self, venue, seed=0):
        self._chance = random.Random(seed)
        self._lock = threading.Lock()
        self._orders = 0
        venue.on_order = self._consider
        self.connect()

    def connect(self):
        with self._lock:
            self._socket = socket.create_connection(("127.0.0.1", PORT))
            self._number = 0
            self._send("A", {98: 0, 108: 3600, 141: "Y"})
        threading.Thread(target=_drain, args=[self._socket], daemon=True).start()

    def _consider(self, order):
        chance, whole = self._chance, int(Decimal(order[38]))
        for quantity in chance.choice([[], [whole], [whole], [whole // 2], [whole // 3, whole - whole // 3]]):
            timer = threading.Timer(
                chance.choice([0.0, 0.02, 0.3]) * chance.random(), self._meet, [order, quantity]
            )
            timer.daemon = True
            timer.start()

    def _meet(self, order, quantity):
        with self._lock, suppress(OSError):
            self._orders += 1
            about = {55: order[55], 54: "2" if order[54] == "1" else "1", 60: now_text()}
            self._send("D", {11: f"m{self._orders}", 21: 1, **about, 40: 2, 44: order[44], 38: quantity or 1})
            self._send("F", {11: f"c{self._orders}", 41: f"m{self._orders}", **about})

    def _send(self, kind, fields):
        self._number += 1
        header = {8: "FIX.4.2", 35: kind, 34: self._number, 49: "MAKER", 56: "BANK", 52: now_text()}
        self._socket.sendall(encoded((header | fields).items()))


def _drain(connection):
    with connection, suppress(OSError):
        while connection.recv(65536):
            pass
