"""Quotes per CPU second on the standard load. Our figure includes start-up; the others' do not."""

import importlib.util
import json
import sys
from collections import defaultdict
from itertools import islice
from statistics import median

from benchmarks import load, measure, readers
from superhedge.connectors._kafka.feed import encode
from support.kafka import Pipeline

_QUIX_MESSAGES = 200_000  # the start of the load: all of it would take Quix a quarter of an hour
_RUN = "superhedge run"


def main() -> None:
    rates, peaks = defaultdict(list), []
    with measure.kafka() as broker, Pipeline(broker, broker.folder) as source:
        assert load.send(source, load.board()) == load.MESSAGES
        topic = f"{source.prefix}.quotes"
        others = {
            "bare aiokafka loop": ("bare", topic, load.MESSAGES),
            "the same, garbage collector off": ("bare_without_gc", topic, load.MESSAGES),
        }
        if importlib.util.find_spec("quixstreams"):
            others["Quix Streams, a book in each chain's window"] = ("quix", topic, _QUIX_MESSAGES)
            others["Quix Streams, on a copy keyed by contract"] = ("quix_by_contract", _rekeyed(source), _QUIX_MESSAGES)
        for _ in range(measure.REPEATS):
            with Pipeline(broker, broker.folder) as pipeline:
                worker = pipeline.worker("--quotes-topic", topic, "--session-timeout", 10)
                load.wait_until_done([worker], load.CHAINS * load.MINUTES)
                assert worker.metric("superhedge_quotes_total", outcome="applied") == load.MESSAGES
                rates[_RUN].append(load.MESSAGES / worker.metric("process_cpu_seconds_total"))
                peaks.append(measure.peak_mb(worker.process.pid))
            for name, (kind, its_topic, count) in others.items():
                usage = measure.run([sys.executable, readers.__file__, kind, broker.address, its_topic, count])
                rates[name].append(float(usage.output))
    measure.table(
        ["reader", "quotes per CPU second", "ours over this"],
        ([name, f"{median(own):,.0f}", f"{median(rates[_RUN]) / median(own):.2f}"] for name, own in rates.items()),
    )
    print(f"Peak memory of the worker: {max(peaks):.0f} MB")


def _rekeyed(source: Pipeline) -> str:
    source.create("contracts", 4)
    for batch in islice(load.board(), _QUIX_MESSAGES // 20_000):
        keyed = (("{expiry}{type}{strike}".format(**json.loads(line)), line) for line in encode(batch))
        source.send(keyed, "contracts", **{"compression.codec": "lz4"})
    return f"{source.prefix}.contracts"
