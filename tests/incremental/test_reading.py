"""A run reads its files as earlier runs read theirs, or stops."""

import gzip
from datetime import date

import pytest

from checkpoints import csv, local, rows
from timedmotif.errors import CheckpointError, InputError
from timedmotif.incremental.manifest import Manifest

EVENTS = "MATCH (a)-[y]->(b) RETURN y.time AS t"


@pytest.mark.parametrize(
    ("first", "other_order", "third"),
    [("14/02/2024", "03/14/2024", date(2024, 6, 5)), ("02/14/2024", "14/03/2024", date(2024, 5, 6))],
)
def test_day_and_month_keep_their_order(tmp_path, first, other_order, third):
    checkpoint = local(tmp_path / "state", EVENTS, edge_per_event=True)
    checkpoint.update(csv(tmp_path / "1.csv", f"a,b,{first}"))
    with pytest.raises(InputError, match="2.csv, line 2: this date has the .* but the checkpoint's other dates"):
        checkpoint.update(csv(tmp_path / "2.csv", f"a,b,{other_order}"))
    checkpoint.update(csv(tmp_path / "3.csv", "a,b,05/06/2024"))
    assert rows(checkpoint.answer()) == [(date(2024, 2, 14),), (third,)]


def test_a_time_format_settles_the_order_for_later_runs(tmp_path):
    local(tmp_path / "state", EVENTS, time_format="%m/%d/%Y").update(csv(tmp_path / "1.csv", "a,b,01/02/2024"))
    checkpoint = local(tmp_path / "state", EVENTS)
    checkpoint.update(csv(tmp_path / "2.csv", "b,c,01/03/2024"))
    assert rows(checkpoint.answer()) == [(date(2024, 1, 2),), (date(2024, 1, 3),)]


def test_older_files_are_checked_where_the_manifest_lacks_the_order(tmp_path, monkeypatch):
    checkpoint, to_json = local(tmp_path / "state", EVENTS), Manifest.to_json
    with monkeypatch.context() as as_in_format_1:
        as_in_format_1.setattr(Manifest, "to_json", lambda self: to_json(self).replace('"day first"', "null"))
        checkpoint.update(csv(tmp_path / "log/1.csv", "a,b,14/02/2024").parent)
    with pytest.raises(InputError, match="1.csv, line 2: this date has the day first"):
        checkpoint.update(csv(tmp_path / "log/2.csv", "b,c,03/14/2024").parent)
    assert checkpoint.update(csv(tmp_path / "log/2.csv", "b,c,14/03/2024").parent)["rows_read"] == 1


def test_a_file_with_semicolons_does_not_change_earlier_numbers(tmp_path, caplog):
    checkpoint = local(tmp_path / "state", "MATCH (a)-[y]->(b) RETURN y.n AS n")
    checkpoint.update(csv(tmp_path / "1.csv", 'a,b,1,"1,250"', "src,dst,time,n"))
    checkpoint.update(csv(tmp_path / "2.csv", "b;c;2;2,500", "src;dst;time;n"))
    assert rows(checkpoint.answer()) == [(1250,), (2500,)]
    assert "in the column 'n' is read as a whole number" in caplog.text


def test_a_column_may_be_renamed_but_no_other_takes_its_role(tmp_path):
    checkpoint = local(tmp_path / "state", EVENTS)
    checkpoint.update(csv(tmp_path / "1.csv", "a,b,1", "from,to,t"))
    with pytest.raises(CheckpointError, match="the source would be the column 'source', but .* it was 'from'"):
        checkpoint.update(csv(tmp_path / "2.csv", "b,c,2,web,x", "from,to,t,source,target"))
    assert checkpoint.update(csv(tmp_path / "2.csv", "b,c,2"))["matches"] == 2

    two_sides = local(tmp_path / "sides", EVENTS, bipartite=True)
    two_sides.update(tmp_path / "1.csv")
    with pytest.raises(CheckpointError, match="the source would be the column 'src'"):
        two_sides.update(tmp_path / "2.csv")


def test_a_checkpoint_is_never_its_own_input(tmp_path):
    log = csv(tmp_path / "log/1.csv", "a,b,1").parent
    with pytest.raises(CheckpointError, match="lies in the input"):
        local(log / "state", EVENTS).update(log)
    hidden = local(log / "_state", EVENTS)
    assert [hidden.update(log)["changed"] for _ in range(2)] == [True, False]


def test_a_log_that_is_compressed_and_archived_doubles_no_event(tmp_path, caplog):
    checkpoint = local(tmp_path / "state", EVENTS, edge_per_event=True, feed="parts")
    first = csv(tmp_path / "log/1.csv", "a,b,1 a,b,2")
    checkpoint.update(first.parent)
    packed = first.rename(first.with_suffix(".csv.gz"))
    packed.write_bytes(gzip.compress(packed.read_bytes()))
    checkpoint.update(csv(tmp_path / "log/2.csv", "a,b,3 a,b,4").parent)
    packed.unlink()
    checkpoint.update(csv(tmp_path / "log/3.csv", "a,b,5 a,b,6").parent)
    assert rows(checkpoint.answer()) == [(time,) for time in range(1, 7)]
    assert not caplog.text

    checkpoint.update(csv(tmp_path / "log/3.csv", "a,b,6 a,b,7").parent)
    assert "repeats 1 row of earlier input" in caplog.text
