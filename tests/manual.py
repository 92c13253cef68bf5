"""The code blocks of the README and the manual."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def lines(page):
    return "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()


def commands(page):
    """The arguments of each `fivezone` command."""
    return [shlex.split(line, comments=True)[1:] for line in lines(page) if line.startswith("fivezone ")]
