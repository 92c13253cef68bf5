"""The one error that is the user's to mend, and words for those that a plug-in raises."""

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
