"""Assigns an input batch's rows to source partitions, and records what need not be read again."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from timedmotif.incremental.ingest import feed
from timedmotif.incremental.ingest.feed import WHOLE_SOURCE, Overlap
from timedmotif.incremental.ingest.input_batch import InputBatch
from timedmotif.incremental.manifest import SourcePartition, TableMetadata


def assign_partitions(
    metadata: TableMetadata, batch: InputBatch, replaced: Mapping[int, Overlap]
) -> tuple[TableMetadata, dict[str, int]]:
    """The metadata after this batch, and the partition of each of its files."""
    rows: Counter[str] = Counter()
    for each in sorted(batch.files.values(), key=lambda each: each.key):
        rows[each.key] += each.rows
    sizes = {number: each.stored for number, each in replaced.items()}
    assigned = feed.assign(metadata.partitions, batch.source, rows, sizes, metadata.next_partition)
    # Rows appended to a Delta source join its earlier ones. If --until cut them short, they will be read again, and
    # stay apart until then.
    if batch.extends is not None and WHOLE_SOURCE in batch.stamps:
        assigned = {WHOLE_SOURCE: batch.extends}

    partitions = {
        number: SourcePartition(partition.source, dict(partition.files))
        for number, partition in metadata.partitions.items()
        if number in batch.skipped or (partition.source != batch.source and number not in replaced)
    }
    if batch.source is not None:
        for key, number in assigned.items():
            partitions.setdefault(number, SourcePartition(batch.source)).files[key] = batch.stamps.get(key)
    unused = max([metadata.next_partition, *(number + 1 for number in assigned.values())])
    return replace(metadata, partitions=partitions, next_partition=unused), assigned
