"""A session that others use too: its tables change, its confs are theirs, and its file system may be remote."""

import pytest

from engines import answer, opened
from timedmotif.errors import InputError, TransientError
from timedmotif.spark.session import file_systems
from timedmotif.spark.session.failures import translate_spark_errors
from timedmotif.spark.session.workspace import Workspace

REPLY = "MATCH (a)-[x]->(b)-[y]->(a) WHEN alternate(x, y) RETURN a, b"


def test_an_append_to_a_delta_source_never_changes_the_answer(spark, tmp_path):
    def append(rows):
        spark.sql(f"SELECT * FROM VALUES {rows} AS t(src, dst, time)").write.format("delta").mode("append").save(path)

    path = str(tmp_path / "events")
    append("(5, 6, 1), (6, 5, 2), (5, 6, 3)")
    frame = spark.read.format("delta").load(path)
    with opened({"events": path}, spark) as pinned, opened({"events": frame}, spark) as unpinned:
        assert answer(pinned, REPLY) == answer(unpinned, REPLY) == [(5, 6)]
        append("(1, 2, 1), (2, 1, 2)")  # Delta refreshes every cached frame that reads the table
        assert answer(pinned, REPLY) == [(5, 6)]
        with pytest.raises(TransientError, match="input changed"), translate_spark_errors():
            answer(unpinned, REPLY)


def test_tuning_leaves_the_sessions_confs_alone(spark):
    before, workspace = dict(spark.conf.getAll), Workspace(spark)
    partitions = int(spark.conf.get("spark.sql.shuffle.partitions"))
    shuffled = spark.range(100).groupBy("id").count()
    with workspace.tuned(small=True):
        truncated = workspace.truncate_lineage(shuffled, None)
        assert dict(spark.conf.getAll) == before
    # Adaptive execution, which the session has on, would have merged the partitions.
    assert truncated.rdd.getNumPartitions() == partitions > 1
    assert truncated._jdf.sparkSession().equals(spark._jsparkSession) and truncated.count() == 100
    workspace.close()


@pytest.fixture
def session(spark):
    """A second session, whose confs a test may set."""
    other = spark.newSession()
    other.conf.set("spark.sql.legacy.setCommandRejectsSparkCoreConfs", "false")
    return other


def test_a_bare_path_is_local_only_if_the_default_file_system_is(session, tmp_path):
    assert file_systems.local_path(session, str(tmp_path)) == tmp_path
    assert file_systems.local_path(session, "s3a://bucket/state") is None
    session.conf.set("fs.defaultFS", "dbfs:///")
    assert file_systems.local_path(session, str(tmp_path)) is None
    assert file_systems.local_path(session, tmp_path.as_uri()) == tmp_path


def test_s3_needs_a_log_store_for_several_writers(session, caplog):
    file_systems.warn_of_unsafe_commits(session, "hdfs:///state")
    assert not caplog.text
    file_systems.warn_of_unsafe_commits(session, "s3a://bucket/state")
    assert "set spark.delta.logStore.s3a.impl to io.delta.storage.S3DynamoDBLogStore" in caplog.text
    caplog.clear()
    session.conf.set("spark.delta.logStore.s3a.impl", "io.delta.storage.S3DynamoDBLogStore")
    file_systems.warn_of_unsafe_commits(session, "s3a://bucket/state")
    assert not caplog.text


def test_cluster_deploy_mode_refuses_paths_in_the_drivers_folder(session, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file_systems.check_stable_path(session, "state", "--checkpoint")
    session.conf.set("spark.submit.deployMode", "cluster")
    for stable in ("hdfs:///state", "/state"):
        file_systems.check_stable_path(session, stable, "--checkpoint")
    for unstable in ("state", str(tmp_path / "state")):
        with pytest.raises(InputError, match="changes with every run"):
            file_systems.check_stable_path(session, unstable, "--checkpoint")
