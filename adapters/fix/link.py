"""The socket under a session. No order leaves before its sequence number has been committed."""

import asyncio
import sqlite3
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Final

from fivezone.adapters.fix.dialect import numbered
from fivezone.adapters.fix.options import VARIABLE, FixOptions, is_sendable
from fivezone.adapters.fix.session import Event, Session, Terms
from fivezone.adapters.fix.store import Store
from fivezone.adapters.fix.wire import Fields
from fivezone.adapters.venues.guard import is_this_machine
from fivezone.adapters.venues.keys import Keys, VenueError
from fivezone.adapters.venues.tls import client_context
from fivezone.engine.errors import InputError

CONNECT_SECONDS: Final = 10.0
TICK_SECONDS: Final = 0.2
LOGOUT_SECONDS: Final = 1.0
READ_BYTES: Final = 16_384  # a long resend is read in pieces, so that ticks are handled between them


class Link:
    def __init__(self, options: FixOptions) -> None:
        tags = options.tags
        values = (*tags.header.values(), *tags.logon.values())
        variables = [named[1] for value in values if (named := VARIABLE.fullmatch(value))]
        self.keys = Keys(variables, "broker.tags names it")
        for variable in variables:
            if not is_sendable(self.keys[variable]):
                raise InputError(f"{variable} holds what FIX cannot carry; copy it again")
        self.session: Session | None = None
        self._options = options
        self._terms = Terms(
            version=options.version,
            sender=options.sender,
            target=options.target,
            heartbeat=options.heartbeat,
            resets=options.reset_on_logon,
            header=self._with_secrets(tags.header),
            logon=self._with_secrets(tags.logon),
        )
        has_files = bool(options.ca_file or options.cert_file)
        is_encrypted = options.tls is not False and (
            options.tls or has_files or not is_this_machine(options.host)
        )
        files = (options.ca_file, options.cert_file, options.key_file)
        self.tls = client_context("broker", *files) if is_encrypted else None

    @property
    def logged_on(self) -> Session | None:
        session = self.session
        return session if session is not None and session.is_logged_on and not session.ending else None

    async def run(self, store: Store, on_events: Callable[[list[Event]], None]) -> None:
        """Holds one connection, and raises why it ended. `on_events` is to call `flush`."""
        self._store = store
        self._on_events = on_events
        is_new = store.numbers.incoming <= 1
        session = await self._converse()
        if session.is_renumbered:
            session = await self._converse()
        if session.is_refused and is_new:
            raise InputError(f"{session.ending}; check broker.sender, broker.target and broker.tags.logon")
        raise VenueError(session.ending)

    def flush(self, only_if_stored: bool = False) -> str:
        """Returns the reason if the commit fails. Cancels and heartbeats must leave even then."""
        trouble = ""
        try:
            self._store.commit()
        except sqlite3.Error as error:
            trouble = f"the FIX session cannot be stored: {error}"
        output = self.session.take() if self.session else b""
        if output and not (trouble and only_if_stored) and not self._writer.is_closing():
            self._writer.write(output)
        return trouble

    async def _converse(self) -> Session:
        options = self._options
        try:
            async with asyncio.timeout(CONNECT_SECONDS):
                reader, self._writer = await asyncio.open_connection(options.host, options.port, ssl=self.tls)
        except ssl.SSLCertVerificationError as error:
            cause = f"the certificate of {options.host} is not trusted ({error.verify_message})"
            raise InputError(f"{cause}; check broker.host and broker.ca_file") from None
        except OSError as error:
            cause = str(error) or "no answer"
            raise VenueError(f"cannot connect to {options.host}:{options.port}: {cause}") from None
        session = self.session = Session(self._terms, self._store.numbers, time.time_ns())
        try:
            # Before the Logon leaves, so that a reset is stored together with the doubts that it raises.
            self._on_events(session.receive(b"", time.time_ns()))
            await self._listen(session, reader)
        except (asyncio.CancelledError, InputError):
            if self.logged_on:
                session.log_out(time.time_ns())
                self.flush()
                with suppress(OSError, VenueError):
                    await asyncio.wait_for(self._listen(session, reader), LOGOUT_SECONDS)
            raise
        finally:
            self.session = None
            self._writer.close()
        return session

    async def _listen(self, session: Session, reader: asyncio.StreamReader) -> None:
        while not session.ending:
            data = b""
            with suppress(TimeoutError):
                async with asyncio.timeout(TICK_SECONDS):
                    data = await reader.read(READ_BYTES)
            if not data and (reader.at_eof() or reader.exception()):
                hint = "" if session.is_logged_on else " at the logon; check the CompIDs, the version and TLS"
                raise VenueError(f"the counterpart closed the connection{hint}")
            events = session.receive(data, time.time_ns())
            session.tick(time.time_ns())
            self._on_events(events)
            await asyncio.sleep(0)

    def _with_secrets(self, table: dict[str, str]) -> Fields:
        return {
            tag: self.keys[named[1]] if (named := VARIABLE.fullmatch(value)) else value
            for tag, value in numbered(table).items()
        }
