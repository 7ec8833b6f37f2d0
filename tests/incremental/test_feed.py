"""Whether an input is the whole history or its next part: the rules alone."""

import pytest

from timedmotif.incremental.ingest.feed import Decision, Overlap, assign, decide, feed_of_listing, unchanged
from timedmotif.incremental.manifest import SourcePartition


def overlap(stored, shared):
    """Rows from time 1 to time 5."""
    return Overlap(stored, shared, (1, 0), (5, 0))


@pytest.mark.parametrize(
    ("feed", "overlaps", "own", "rows", "first", "replaced", "repeated"),
    [
        pytest.param("auto", [overlap(4, 4)], [0], 6, 1, {0}, 0, id="a file grows"),
        pytest.param("auto", [overlap(4, 3)], [0], 3, 1, {0}, 0, id="a file loses a row"),
        pytest.param("auto", [overlap(4, 1)], [0], 1, 5, {0}, 0, id="a file loses all but its last row"),
        pytest.param("auto", [overlap(4, 0)], [0], 3, 6, set(), 0, id="a drop file"),
        pytest.param("auto", [overlap(4, 0)], [0], 0, None, set(), 0, id="an empty drop file"),
        pytest.param("auto", [overlap(4, 1)], [0], 3, 5, set(), 1, id="drop files that meet in one timepoint"),
        pytest.param("auto", [overlap(4, 0)], [], 3, 6, set(), 0, id="a further part"),
        pytest.param("auto", [overlap(4, 4), overlap(2, 2)], [], 9, 1, {0, 1}, 0, id="a cumulative export"),
        pytest.param("auto", [overlap(4, 0), overlap(2, 2)], [], 2, 1, {1}, 0, id="a replay"),
        pytest.param("auto", [overlap(4, 2)], [], 5, 3, set(), 2, id="a partial overlap"),
        pytest.param("auto", [overlap(4, 4), overlap(2, 0)], [0], 5, 1, {0}, 0, id="one of two sources grows"),
        pytest.param("whole", [overlap(4, 0), overlap(2, 1)], [], 5, 1, {0, 1}, 0, id="whole replaces all"),
        pytest.param("parts", [overlap(4, 3)], [0], 5, 1, set(), 3, id="parts removes nothing"),
        pytest.param("parts", [overlap(1, 1)], [], 5, 1, set(), 1, id="parts may repeat a part"),
        pytest.param("parts", [overlap(4, 4)], [], 4, 1, {0}, 0, id="parts knows an exact replay"),
        pytest.param("parts", [overlap(4, 4)], [0], 6, 1, {0}, 0, id="parts knows a file that grew"),
    ],
)
def test_which_partitions_an_input_replaces(feed, overlaps, own, rows, first, replaced, repeated):
    decision = decide(feed, dict(enumerate(overlaps)), own, False, rows, first and (first, 0))
    assert (decision.replaced, decision.repeated) == (replaced, repeated)


def test_a_folder_with_an_unchanged_file_is_still_its_history():
    assert decide("auto", {1: overlap(4, 0)}, [1], True, 0, None).replaced == {1}


def test_edges_follow_the_activity():
    assert feed_of_listing("auto", Decision(complete=True), False, shares=True) == "whole"
    assert feed_of_listing("auto", Decision(complete=True), False, shares=False) == "auto"
    assert feed_of_listing("auto", Decision(moved_on=True), False, shares=True) == "parts"
    assert feed_of_listing("auto", Decision(), True, shares=True) == "parts"
    assert feed_of_listing("parts", Decision(complete=True), False, shares=True) == "parts"


def test_only_files_that_are_unchanged_and_were_read_in_full_are_skipped():
    files = [{"a": "1"}, {"b": "1"}, {"c": None}, {"a": "1", "gone": "1"}]
    partitions = {number: SourcePartition("folder", each) for number, each in enumerate(files)} | {
        9: SourcePartition("other", {"a": "1"})
    }
    assert unchanged(partitions, "folder", {"a": "1", "b": "2", "c": "1"}) == {0}


def test_rows_stay_in_their_partition_under_any_name_and_no_two_files_share_one():
    partitions = {0: SourcePartition("folder", {"a": "1"}), 1: SourcePartition("folder", {"b": "1"})}
    assert assign(partitions, "folder", {"b": 6, "c": 5, "d": 5}, {1: 5}, 2) == {"b": 1, "c": 2, "d": 3}
    assert assign(partitions, "folder", {"c": 5, "d": 9, "e": 3}, {0: 3, 1: 5}, 2) == {"c": 1, "d": 2, "e": 0}
    assert assign(partitions, None, {"": 20}, {0: 9, 1: 5}, 2) == {"": 0}
