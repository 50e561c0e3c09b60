"""Make aiokafka hand over its parsed records as they are.

It copies each one into an eleven-field ConsumerRecord, which takes half the time of reading a topic. A worker
needs only `key`, `value` and `offset`, which both kinds have, so it is right with or without this shortcut.
"""

from aiokafka.consumer.fetcher import PartitionRecords


def use_bare_records() -> None:
    """This holds for every consumer in the process, so only the `run` command calls it."""
    PartitionRecords._consumer_record = staticmethod(lambda partition, record: record)
    PartitionRecords.__iter__ = lambda records: records._records_iterator or iter(())
