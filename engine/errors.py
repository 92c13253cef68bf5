"""The one error that is the user's to mend, and how other faults are reported."""

from pathlib import Path
from traceback import walk_tb


class InputError(Exception):
    """Bad input. The message names the file, line or key, and the remedy."""


def describe_fault(error: BaseException) -> str:
    """With the last line outside fivezone that it passed through."""
    place = ""
    for frame, line in walk_tb(error.__traceback__):
        if not str(frame.f_globals.get("__name__")).startswith(("fivezone.", "importlib")):
            place = f" ({Path(frame.f_code.co_filename).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"


def is_worth_reporting(count: int) -> bool:
    """The 1st, 10th, 100th and so on, so that a flood of faults is not a flood of messages."""
    return str(count).rstrip("0") == "1"
