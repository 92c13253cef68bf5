from pathlib import Path
from typing import Annotated

import typer

from fivezone.app.cli import common


def simulate(
    years: Annotated[int, typer.Option(min=1, max=10_000, help="Of 252 days.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives other paths.")] = 0,
    beta: Annotated[float, typer.Option(help="β of the 30-minute signal.")] = 1.0,
    fast_beta: Annotated[float, typer.Option(help="β of the 1-minute signal; section 3.2 has 13.")] = 0.0,
    half_spread: Annotated[float, typer.Option(help="C, in price.")] = 0.01,
    true_beta: Annotated[float | None, typer.Option(help="The market's β, if --beta is wrong.")] = None,
    impact: Annotated[float, typer.Option(help="K: trading at a rate u costs K u² a day.")] = 0.0,
    out: Annotated[Path, typer.Option(help="For report.html.", metavar="DIR")] = Path("out/simulate"),
    as_json: common.AsJson = False,
) -> None:
    """Run the paper's Monte Carlo for every policy."""
    from fivezone.app import simulation
    from fivezone.strategies.simulation.market import Setting

    for flag, value in {"beta": beta, "fast-beta": fast_beta, "true-beta": true_beta or 0.0}.items():
        common.check_range(flag, value, -1e6, 1e6)
    common.check_range("half-spread", half_spread, 0.0, 1e6)
    common.check_range("impact", impact, 0.0, 1e12)
    with common.progress_bar("Simulating") as on_progress:
        setting = Setting(beta, fast_beta, half_spread, impact, true_beta)
        result = simulation.simulate(setting, years, seed, out, on_progress)
    if as_json:
        common.print_json(result)
        return
    common.print_table([simulation.HEADER, *simulation.table_rows(result)])
    print(f"\n{years:,} year(s). {simulation.NOTE}\nCharts: {out / 'report.html'}")
