"""Quotes per CPU second on the standard load. Our figure includes start-up; the others' do not.

The worker and each other reader take turns on one core, because a shared machine's speed can halve from one minute
to the next. Linux only.
"""

import importlib.util
import json
import os
import subprocess
import sys
from itertools import islice
from statistics import median

from benchmarks import load, measure, readers
from superhedge.connectors._kafka.feed import encode
from support.kafka import Broker, Pipeline

_REKEYED_MESSAGES = 2_000_000  # more than Quix reads while the worker reads the whole load


def main() -> None:
    with measure.kafka() as broker, Pipeline(broker, broker.folder) as source:
        assert load.send(source, load.board()) == load.MESSAGES
        topic = f"{source.prefix}.quotes"
        others = {
            "bare aiokafka loop": ("bare", topic),
            "the same, garbage collector off": ("bare_without_gc", topic),
        }
        if importlib.util.find_spec("quixstreams"):
            others["Quix Streams, a book in each chain's window"] = ("quix", topic)
            others["Quix Streams, on a copy keyed by contract"] = ("quix_by_contract", _rekeyed(source))
        races = {name: [_race(broker, topic, *other) for _ in range(measure.REPEATS)] for name, other in others.items()}
    measure.table(
        ["reader", "its quotes per CPU second", "ours beside it", "ours over its", "range"],
        (_row(name, own) for name, own in races.items()),
    )
    print(f"Peak memory of the worker: {max(peak for own in races.values() for *_, peak in own):.0f} MB")


def _row(name: str, races: list[tuple[float, float, float]]) -> list[str]:
    ours, theirs, _ = zip(*races, strict=True)
    ratios = [a / b for a, b, _ in races]
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    return [name, f"{median(theirs):,.0f}", f"{median(ours):,.0f}", f"{median(ratios):.2f}", spread]


def _race(broker: Broker, topic: str, kind: str, its_topic: str) -> tuple[float, float, float]:
    """Return our rate, the other's rate, and our peak memory."""
    core, marks = min(os.sched_getaffinity(0)), broker.folder / "marks"
    command = ["taskset", "--cpu-list", str(core), sys.executable, readers.__file__, kind, broker.address, its_topic]
    with Pipeline(broker, broker.folder) as pipeline, marks.open("w") as out:
        worker = pipeline.worker("--quotes-topic", topic, "--session-timeout", 10)
        os.sched_setaffinity(worker.process.pid, {core})
        other = subprocess.Popen(command, stdout=out, env=os.environ | {"TMPDIR": str(broker.folder)})
        try:
            load.wait_until_done([worker], load.CHAINS * load.MINUTES)
            assert other.poll() is None
        finally:
            other.kill()
            other.wait()
        assert worker.metric("superhedge_quotes_total", outcome="applied") == load.MESSAGES
        ours, peak = load.MESSAGES / worker.metric("process_cpu_seconds_total"), measure.peak_mb(worker.process.pid)
    first, *_, last = ([*map(float, line.split())] for line in marks.read_text().splitlines())
    return ours, (last[0] - first[0]) / (last[1] - first[1]), peak


def _rekeyed(source: Pipeline) -> str:
    source.create("contracts", 4)
    for batch in islice(load.board(), _REKEYED_MESSAGES // 20_000):
        keyed = (("{expiry}{type}{strike}".format(**json.loads(line)), line) for line in encode(batch))
        source.send(keyed, "contracts", **{"compression.codec": "lz4"})
    return f"{source.prefix}.contracts"
