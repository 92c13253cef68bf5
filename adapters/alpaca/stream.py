"""A websocket that carries JSON, in text frames or in binary ones."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

from aiohttp import ClientSession, ClientWebSocketResponse, WSMsgType

from fivezone.adapters.venues.keys import VenueError

HEARTBEAT_SECONDS: Final = 10.0
LOGIN_SECONDS: Final = 15.0
CLOSE_SECONDS: Final = 1.0


@asynccontextmanager
async def open_stream(session: ClientSession, url: str) -> AsyncIterator[ClientWebSocketResponse]:
    async with asyncio.timeout(LOGIN_SECONDS):
        socket = await session.ws_connect(url, heartbeat=HEARTBEAT_SECONDS)
    try:
        yield socket
    finally:
        # A dead peer never answers the goodbye, and orders are waiting to be pulled.
        await asyncio.wait([closing := asyncio.create_task(socket.close())], timeout=CLOSE_SECONDS)
        closing.cancel()


async def next_frame(socket: ClientWebSocketResponse) -> str | bytes:
    message = await socket.receive()
    if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
        raise VenueError(f"Alpaca's stream closed ({socket.exception() or socket.close_code})")
    frame: str | bytes = message.data
    return frame
