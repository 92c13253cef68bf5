"""Arguments for `fivezone sweep`."""


def inputs(folder):
    return folder / "ticks.csv", "--targets", folder / "targets.csv", "--set", "strategy.policy=five-zone"


def grid(*axes):
    return [part for axis in axes for part in ("--grid", axis)]
