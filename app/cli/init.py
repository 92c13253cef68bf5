from pathlib import Path
from typing import Annotated

import typer

from fivezone.app.cli import common
from fivezone.engine.errors import InputError


def init(
    file: Annotated[Path, typer.Argument(help="Where to write it; - is standard output.")] = Path(
        "fivezone.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    as_json: common.AsJson = False,
) -> None:
    """Write a commented configuration."""
    from fivezone.app.config.template import template

    text = template()
    if str(file) == "-":
        common.print_json({"text": text}) if as_json else print(text, end="")
        return
    try:
        with file.open("w" if force else "x", encoding="utf-8") as opened:
            opened.write(text)
    except FileExistsError:
        raise InputError(f"{file} exists; name another file, or pass --force to replace it") from None
    if as_json:
        common.print_json({"file": str(file)})
    else:
        print(f"Wrote {file}. Try: fivezone run --config {file} --state state")
