"""Pushes one reading of a signal over MQTT, as a program in any language could.

Run: python examples/signals/publish.py VALUE [PORT]
"""

import asyncio
import json
import sys
import time

import aiomqtt


async def publish(value: float, port: int) -> None:
    async with aiomqtt.Client("127.0.0.1", port) as client:
        payload = json.dumps({"time": time.time_ns(), "value": value})
        await client.publish("fivezone/signals/SYN/news", payload, qos=1, retain=True)


if __name__ == "__main__":
    asyncio.run(publish(float(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 1883))
