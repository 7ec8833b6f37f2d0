"""Rows on their way from Spark to the driver."""

import numpy as np

from timedmotif.outputs import frames


def test_sorted_rows_come_from_a_cluster_in_their_order(spark, monkeypatch):
    monkeypatch.setattr(frames, "is_local", lambda session: False)
    keys = frames.batches(spark.range(450_000).selectExpr("hash(id) AS key").orderBy("key")).read_all()["key"]
    assert len(keys) == 450_000 and keys.num_chunks > 4
    assert np.array_equal(keys, np.sort(keys))
