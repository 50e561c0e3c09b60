import gc
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from superhedge.connectors._files.settings import InputSettings
from superhedge.engine._settings import EngineSettings
from superhedge.estimators._errors import SettingsError


def replay(
    *,
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help="Files or folders; - is standard input.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write .jsonl or .parquet, or .csv for the summary.")
    ] = None,
    inputs: InputSettings,
    settings: EngineSettings,
) -> None:
    """Estimate every chain and minute of saved quotes. The format is found from the content."""
    from superhedge._cli import display
    from superhedge._replay import Replay
    from superhedge.connectors._files.estimates import open_writer
    from superhedge.connectors._files.reader import QuoteFiles

    written = [path.resolve() for path in (out, inputs.bad_rows) if path]
    if len(set(written)) < len(written) or set(written) & {Path(file).resolve() for file in files}:
        raise SettingsError("--out and --bad-rows must differ from each other and from the input")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the partial file is removed
    gc.freeze()
    table = display.ChainTable()
    with ExitStack() as stack:
        write = stack.enter_context(open_writer(out, settings)) if out else None
        progress = stack.enter_context(display.progress_bar())
        estimates = Replay(QuoteFiles(files, inputs, settings.max_future, progress), settings, warn=False)
        for record in estimates:
            table.add(record)
            if write:
                write(record)
    terminal = display.console(stderr=str(out) == "-")
    table.print(terminal)
    display.print_summary(terminal, estimates.summary)
    terminal.print(
        f"{len(table):,} estimates" + (f" written to {out}" if out else "; --out saves them"), soft_wrap=True
    )
