from pathlib import Path
from typing import Annotated

import typer


def paper(
    *,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the tables and figures go.")] = Path("paper"),
    draws: Annotated[int, typer.Option(min=20, max=1_000_000, help="Monte Carlo draws.")] = 5000,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same draws.")] = 0,
) -> None:
    """Rerun the simulation study of Cassese's paper, and show the results beside the printed ones."""
    from rich import box
    from rich.table import Table

    from superhedge._cli import display
    from superhedge._paper.figures import figures
    from superhedge._paper.study import run
    from superhedge._paper.tables import tables

    out.mkdir(parents=True, exist_ok=True)
    with display.progress_bar() as progress:
        study = run(draws, seed, lambda share: progress("Drawing quotes", share))
    terminal, results = display.console(), tables(study)
    for result in results:
        table = Table(*result.header, box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
        for row in result.rows:
            table.add_row(*row)
        terminal.print(result.title, style="bold")
        terminal.print(table, "")
    (out / "tables.md").write_text("\n".join(result.markdown() for result in results), "utf-8")
    for name, figure in figures(study):
        figure.savefig(out / f"{name}.png", dpi=110)
    terminal.print(f"Tables and figures written to {out}", soft_wrap=True)
