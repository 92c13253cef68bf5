"""Finished tasks, one file each, so that a sweep can go on from where it stopped."""

import json
import os
from pathlib import Path
from typing import Final

from fivezone.app.sweep.task import Outcome

FORMAT_VERSION: Final = 1


class Store:
    def __init__(self, output: Path) -> None:
        self._folder = output / ".runs"
        self._folder.mkdir(parents=True, exist_ok=True)

    def load(self, key: str) -> Outcome | None:
        """A file that is damaged, or of another version, counts as not there."""
        try:
            stored = json.loads((self._folder / f"{key}.json").read_bytes())
            outcome: Outcome = stored["outcome"]
            is_usable = (stored["version"], stored["key"]) == (FORMAT_VERSION, key) and "summary" in outcome
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None
        return outcome if is_usable else None

    def save(self, key: str, outcome: Outcome) -> None:
        stored = {"version": FORMAT_VERSION, "key": key, "outcome": outcome}
        write_whole(self._folder / f"{key}.json", json.dumps(stored))


def write_whole(path: Path, text: str) -> None:
    unfinished = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        unfinished.write_bytes(text.encode(errors="replace"))
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
