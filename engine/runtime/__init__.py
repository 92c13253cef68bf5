"""The asyncio loop, the journal and the clock. Only this room does I/O. It may import all the others."""
