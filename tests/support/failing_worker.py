"""The command line, with a fault at chosen steps of the commit.

FAIL_AT lists steps; each fails once, in turn, in a commit that holds estimates. FAIL_BY is crash, error or freeze.
"""

import json
import os
import signal

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaConnectionError

from superhedge._cli.main import main
from superhedge.connectors._kafka import session, worker

STEPS = ("begin", "estimates", "state", "offsets", "before_commit", "after_commit")


def install(pending, way):
    carrying = set()
    original = {name: getattr(AIOKafkaProducer, name) for name in dir(AIOKafkaProducer)}

    async def reach(producer, step):
        if pending and pending[0] == step and (producer in carrying or step == "begin"):
            await producer.flush()
            if pending and pending[0] == step:
                del pending[0]
                if way == "crash":
                    os._exit(9)
                if way == "error":
                    # When two partitions fail in one round of commits, the worker logs only the first error.
                    print(json.dumps({"event": f"injected at {step}"}), flush=True)
                    raise KafkaConnectionError(f"injected at {step}")
                os.kill(os.getpid(), signal.SIGSTOP)

    async def begin_transaction(self):
        carrying.discard(self)
        await original["begin_transaction"](self)
        await reach(self, "begin")

    async def send(self, topic, *arguments, **options):
        receipt = await original["send"](self, topic, *arguments, **options)
        if topic.endswith(".estimates"):
            carrying.add(self)
        await reach(self, topic.rpartition(".")[2])
        return receipt

    async def send_offsets_to_transaction(self, *arguments):
        await original["send_offsets_to_transaction"](self, *arguments)
        await reach(self, "offsets")

    async def commit_transaction(self):
        await reach(self, "before_commit")
        await original["commit_transaction"](self)
        await reach(self, "after_commit")

    for method in (begin_transaction, send, send_offsets_to_transaction, commit_transaction):
        setattr(AIOKafkaProducer, method.__name__, method)
    session._SETTLE_SECONDS = worker._LONGEST_WAIT = 0.2


if __name__ == "__main__":
    install(os.environ["FAIL_AT"].split(","), os.environ["FAIL_BY"])
    main()
