from pathlib import Path
from typing import Annotated

import typer

from superhedge.estimators._errors import InputError, SettingsError


def report(
    *,
    file: Annotated[Path, typer.Argument(metavar="ESTIMATES", help="A .jsonl or .parquet file from replay.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML file to write.")] = Path("report.html"),
    max_snapshots: Annotated[
        int, typer.Option(min=1, help="Beyond this many, keep evenly spaced ones; each takes about 12 kB.")
    ] = 5000,
) -> None:
    """Turn saved estimates into one self-contained page with a time slider."""
    from superhedge._cli import display
    from superhedge.connectors._files.estimates import read_estimates
    from superhedge.connectors._files.saving import finished_file
    from superhedge.connectors._web.report import build

    if out.resolve() == file.resolve():
        raise SettingsError("--out must differ from the input")
    if next(read_estimates(file), None) is None:
        raise InputError(f"{file} holds no estimate")
    with finished_file(out) as partial, display.progress_bar() as progress:
        made = build(lambda: read_estimates(file), max_snapshots, lambda share: progress("Packing", share))
        partial.write_text(made.html, "utf-8")
    thinned = f"; {made.left_out:,} more, beyond --max-snapshots, are only in the fan" if made.left_out else ""
    display.console().print(
        f"{made.snapshots:,} snapshots of {made.chains:,} chains written to {out}{thinned}", soft_wrap=True
    )
