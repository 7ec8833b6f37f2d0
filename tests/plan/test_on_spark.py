"""Plans that Spark must carry out as the local engine does."""

import pyarrow as pa

from answer_cases import answer
from engines import opened
from timedmotif.options import Options
from timedmotif.query.parser import parse


def test_repeated_rows_are_one_edge_in_a_slice_and_null_elements_sort_last(spark):
    events = pa.table(
        {"src": list("aabbb"), "dst": list("bbccd"), "time": [1, 1, 2, 2, 3], "amount": [5, 5, None, None, 7]}
    )
    text = "MATCH (a)-[e]->{1,2}(b) WHEN sequence(e, span < 9) RETURN e.amount ORDER BY size(e)"
    for session in (None, spark):
        with opened({"events": events}, session) as graph:
            assert answer(graph, text) == [([5],), ([7],), ([None],), ([5, 7],), ([5, None],)]
            assert session is None or graph.plan(parse(text), Options()).slices.horizon.single_events
