"""Jobs that are done in order, a little at a time."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Final

MOST_WAITING: Final = 50

Job = Iterator[None]  # it yields wherever it may be paused


class Backlog:
    def __init__(self) -> None:
        self.jobs: deque[Job] = deque()

    def add(self, job: Job) -> None:
        """A caller that never leaves time for the jobs has to wait for them, so that memory is bounded."""
        self.jobs.append(job)
        if len(self.jobs) > MOST_WAITING:
            self._finish_first()

    def work(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while self.jobs:
            for _ in self.jobs[0]:
                if time.monotonic() >= until:
                    return
            self.jobs.popleft()

    def finish(self) -> None:
        while self.jobs:
            self._finish_first()

    def _finish_first(self) -> None:
        for _ in self.jobs.popleft():
            pass
