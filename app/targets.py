"""A targets file, for replay and the daemon alike."""

from collections.abc import Sequence
from pathlib import Path

from fivezone.adapters.ticks.options import ReadOptions
from fivezone.adapters.ticks.series import read_targets
from fivezone.engine.calendar import Calendar
from fivezone.engine.events import TargetSet
from fivezone.engine.times import DAY


def load_targets(
    path: Path, reading: ReadOptions, calendar: str, notes: list[str], symbols: Sequence[str] = ()
) -> list[TargetSet]:
    """In a file of dates alone, each target holds from its session's open, even one before midnight UTC."""
    own_notes: list[str] = []
    targets = read_targets(path, reading, own_notes, asked=symbols)
    about_zone = [note for note in own_notes if "no zone" in note]
    if not about_zone or any(target.time % DAY for target in targets):
        notes += own_notes
        return targets
    notes += [note for note in own_notes if note not in about_zone]
    sessions = Calendar(calendar)
    return [TargetSet(min(t.time, sessions.session(t.time).open), t.symbol, t.target) for t in targets]
