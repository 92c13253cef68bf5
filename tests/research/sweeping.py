"""Arguments for `fivezone sweep`."""


def inputs(folder):
    return folder / "ticks.csv", "--targets", folder / "targets.csv"


def grid(*axes):
    return [part for axis in axes for part in ("--grid", axis)]
