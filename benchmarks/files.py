"""`superhedge replay` as a whole process: against reading the file with pandas, and on files many times larger."""

import sys
from datetime import timedelta
from pathlib import Path
from statistics import median

import polars as pl

from benchmarks import measure
from support.cli import COMMAND
from support.data import SPXW_DAY


def replay() -> None:
    day = measure.vendor_file(SPXW_DAY)
    with measure.scratch() as folder:
        ours = [*COMMAND, "replay", day, "--out", folder / "day.jsonl"]
        commands = {
            "pandas.read_csv": [sys.executable, "-c", "import sys, pandas; pandas.read_csv(sys.argv[1])", day],
            "replay": ours,
            "replay --jobs 1": [*ours, "--jobs", 1],
        }
        rounds = [{name: measure.run(command) for name, command in commands.items()} for _ in range(7)]
    measure.table(
        ["process", "seconds", "CPU seconds", "times pandas"],
        (
            [
                name,
                f"{median(usage[name].seconds for usage in rounds):.2f}",
                f"{median(usage[name].cpu_seconds for usage in rounds):.2f}",
                f"{median(usage[name].seconds / usage['pandas.read_csv'].seconds for usage in rounds):.2f}",
            ]
            for name in commands
        ),
    )


def large_files() -> None:
    day, usages = measure.vendor_file(SPXW_DAY), {}
    with measure.scratch() as folder:
        for copies in (1, 10, 30):
            # In a process of its own: a child's peak memory starts from its parent's.
            measure.run([sys.executable, "-m", "benchmarks.files", day, copies, folder / "days.csv"])
            command = [*COMMAND, "replay", folder / "days.csv", "--out", folder / "days.jsonl"]
            usages[copies] = [measure.run(command) for _ in range(measure.REPEATS if copies < 30 else 1)]
            assert f"{1199 * copies:,} estimates" in usages[copies][0].output
    seconds = {copies: median(usage.seconds for usage in runs) for copies, runs in usages.items()}
    measure.table(
        ["SPXW days", "seconds", "times one day", "peak MB"],
        (
            [n, f"{seconds[n]:.1f}", f"{seconds[n] / seconds[1]:.1f}", f"{runs[0].peak_mb:.0f}"]
            for n, runs in usages.items()
        ),
    )


def _write_days(day: Path, copies: int, out: Path) -> None:
    """Repeat the day a year apart, so that clocks do not change, sorted by contract and then time."""
    quotes = pl.read_csv(day, infer_schema=False)
    with out.open("wb") as stream:
        for copy in range(copies):
            back = timedelta(weeks=52 * (copies - 1 - copy))
            quotes.with_columns(
                (pl.col("quote_datetime").str.to_datetime() - back).dt.strftime("%Y-%m-%d %H:%M:%S"),
                pl.col("expiration").str.to_date() - back,
            ).write_csv(stream, include_header=not copy)


if __name__ == "__main__":
    _write_days(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
