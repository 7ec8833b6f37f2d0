"""Delta tables on the local engine: the features that it reads, and the tables and folders that it cannot write."""

import errno
import json
import os

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from timedmotif.cli.main import call
from timedmotif.errors import InputError, TransientError
from timedmotif.local.storage.database import LocalDatabase
from timedmotif.outputs import results
from timedmotif.outputs.target import Target

EDGES = "MATCH (a)-[x]->(b) RETURN a, b"
COLUMNS = {"src": [1, 2], "dst": [2, 3], "time": [1, 2]}
# Each feature's table properties.
FEATURES = {
    "columnMapping": {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "3"},
    "deletionVectors": {"delta.enableDeletionVectors": "true"},
    "rowTracking": {"delta.enableRowTracking": "true"},
}
# An inline deletion vector: a Roaring bitmap, in Z85, of the row with index 2.
THIRD_ROW = {
    "storageType": "i",
    "pathOrInlineDv": "^Bg9^0rr910000000000iXQKl0rr91000005c8Xg0SSi2",
    "sizeInBytes": 34,
    "cardinality": 1,
}


def table_with(feature, folder):
    """Writes the log directly, since deltalake cannot create all of these."""
    stored = {name: f"col-{name}" if feature == "columnMapping" else name for name in COLUMNS}
    fields = [{"name": name, "type": "long", "nullable": True, "metadata": {}} for name in COLUMNS]
    if feature == "columnMapping":
        for number, field in enumerate(fields, 1):
            physical = stored[field["name"]]
            field["metadata"] = {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": physical}
    (folder / "_delta_log").mkdir(parents=True)
    deleted = [9] if feature == "deletionVectors" else []
    rows = pa.table({stored[name]: values + deleted for name, values in COLUMNS.items()})
    pq.write_table(rows, folder / "part.parquet")
    protocol = {
        "minReaderVersion": 3,
        "minWriterVersion": 7,
        "readerFeatures": [] if feature == "rowTracking" else [feature],
        "writerFeatures": [feature, "domainMetadata"] if feature == "rowTracking" else [feature],
    }
    metadata = {
        "id": "1",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": FEATURES[feature],
    }
    size = (folder / "part.parquet").stat().st_size
    add = {"path": "part.parquet", "size": size, "partitionValues": {}, "modificationTime": 0, "dataChange": True}
    if deleted:
        add |= {"deletionVector": THIRD_ROW, "stats": json.dumps({"numRecords": len(rows)})}
    actions = [{"protocol": protocol}, {"metaData": metadata}, {"add": add}]
    (folder / f"_delta_log/{0:020}.json").write_text("\n".join(map(json.dumps, actions)))
    return str(folder)


@pytest.fixture
def events(tmp_path):
    pq.write_table(pa.table(COLUMNS), tmp_path / "events.parquet")
    return str(tmp_path / "events.parquet")


@pytest.mark.parametrize("feature", FEATURES)
def test_tables_with_databricks_features_are_read(feature, tmp_path, capsys):
    assert call(["run", EDGES, "--events", table_with(feature, tmp_path / "table")]) == 0
    assert sorted(capsys.readouterr().out.split()) == ["1,2", "2,3", "a,b"]


@pytest.mark.parametrize("feature", ["columnMapping", "rowTracking"])
def test_a_table_that_cannot_be_overwritten_is_refused_and_kept(feature, events, tmp_path, capsys):
    table = table_with(feature, tmp_path / "table")
    assert call(["run", EDGES, "--events", events, "--out", table, "--overwrite"]) == 2
    assert "Use --engine spark" in capsys.readouterr().err
    assert deltalake.DeltaTable(table).version() == 0


def test_a_folder_without_hard_links_is_refused_before_the_work(tmp_path, monkeypatch):
    def link(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))  # what a Databricks Volume answers

    monkeypatch.setattr(os, "link", link)
    with pytest.raises(InputError, match="no hard links.*--engine spark"):
        results.check(Target(str(tmp_path / "new/out.delta"), "delta"), None)
    results.check(Target(str(tmp_path / "out.parquet"), "parquet"), None)
    assert not os.listdir(tmp_path)


def test_a_failing_disk_is_transient(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(f"Generic LocalFileSystem error: {os.strerror(errno.EIO)} (os error 5)")

    monkeypatch.setattr(deltalake, "DeltaTable", fail)
    with pytest.raises(TransientError, match="run the job again"):
        LocalDatabase().native(str(tmp_path))
