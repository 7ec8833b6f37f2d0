import os
import sys

import pytest

from timedmotif.engine_selection import choose
from timedmotif.errors import InputError, QueryError, SetupError
from timedmotif.inputs.settings import InputSettings
from timedmotif.outputs.frames import batches
from timedmotif.spark.session import jars, provider
from timedmotif.spark.session.failures import translate_spark_errors
from timedmotif.spark.session.provider import get_session, has_persistent_catalog, job_description


def test_the_session_is_reused_quiet_and_on_loopback(spark):
    assert get_session() is spark
    assert spark.conf.get("spark.driver.bindAddress") == "127.0.0.1"
    assert spark.conf.get("spark.sql.session.timeZone") == "UTC"
    assert not has_persistent_catalog(spark)


def test_job_names_are_restored(spark):
    def name():
        return spark.sparkContext.getLocalProperty("spark.job.description")

    with job_description(spark, "outer"):
        with pytest.raises(KeyError), job_description(spark, "inner"):
            assert name() == "timedmotif: inner"
            raise KeyError
        assert name() == "timedmotif: outer"
    assert name() is None


def test_our_errors_come_back_from_workers_and_others_stay(spark):
    def failing(error):
        def fail(_):
            raise error

        return spark.range(1, numPartitions=1).mapInArrow(fail, "id long")

    with pytest.raises(QueryError) as caught, translate_spark_errors():
        failing(QueryError("Too many.\nline 1:\n  x\n  ^")).count()
    assert str(caught.value) == "Too many.\nline 1:\n  x\n  ^"
    with pytest.raises(SetupError, match="lack the Python package numba"), translate_spark_errors():
        failing(ModuleNotFoundError("No module named 'numba'")).count()
    with pytest.raises(Exception, match="KeyError") as caught, translate_spark_errors():
        failing(KeyError("a bug")).count()
    assert type(caught.value).__module__.startswith("pyspark")


def test_sparks_own_refusals_become_ours(spark):
    with pytest.raises(QueryError, match="refuses an expression"), translate_spark_errors():
        spark.sql("SELECT array(1) + 1")
    with pytest.raises(QueryError, match="Division by zero"), translate_spark_errors():
        spark.sql("SELECT 1 / id FROM range(1)").collect()
    with pytest.raises(InputError, match="no_such_table"), translate_spark_errors():
        spark.table("no_such_table").count()


def test_rows_stream_in_batches(spark):
    sizes = [batch.num_rows for batch in batches(spark.range(720_000))]
    assert sum(sizes) == 720_000 and max(sizes) <= 100_000


def test_no_java(monkeypatch, tmp_path):
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match="no `java` on the PATH. Install Java 17"):
        jars.find_java()


def test_old_java(monkeypatch, tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/java").write_text("#!/bin/sh\necho 'java version \"1.7.0_80\"' >&2\n")
    (tmp_path / "bin/java").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(SetupError, match="is Java 7"):
        jars.find_java()


def test_no_pyspark(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    with pytest.raises(SetupError, match="`spark` extra"):
        get_session()


@pytest.mark.parametrize(
    ("spark_version", "delta", "artifact", "graphframes"),
    [
        ((3, 5), "3.3.2", "delta-spark_2.12", "spark3_2.12"),
        ((4, 0), "4.0.1", "delta-spark_2.13", "spark4_2.13"),
        ((4, 0), "4.4.1", "delta-spark_4.0_2.13", "spark4_2.13"),
        ((4, 1), "4.4.1", "delta-spark_4.1_2.13", "spark4_2.13"),
        ((4, 2), "4.4.1", "delta-spark_4.2_2.13", "spark4_2.13"),
    ],
)
def test_jars_follow_the_installed_packages(monkeypatch, spark_version, delta, artifact, graphframes):
    monkeypatch.setattr(jars, "spark_version", lambda: spark_version)
    monkeypatch.setattr(jars.metadata, "version", {"delta-spark": delta, "graphframes-py": "0.11.0"}.get)
    assert jars.packages() == [f"io.delta:{artifact}:{delta}", f"io.graphframes:graphframes-{graphframes}:0.11.0"]


def test_jars_from_a_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("TIMEDMOTIF_JARS", str(tmp_path))
    with pytest.raises(SetupError, match="holds no jar"):
        jars.jars({})
    (tmp_path / "a.jar").touch()
    assert jars.jars({}) == [tmp_path / "a.jar"]


@pytest.mark.spark
def test_jars_that_cannot_be_had(monkeypatch, tmp_path):
    settings = tmp_path / "offline.xml"
    settings.write_text(
        f'<ivysettings><settings defaultResolver="empty"/><resolvers><filesystem name="empty">'
        f'<artifact pattern="{tmp_path}/[artifact].jar"/></filesystem></resolvers></ivysettings>'
    )
    monkeypatch.setenv("TIMEDMOTIF_CACHE", str(tmp_path / "cache"))
    with pytest.raises(SetupError, match="Cannot fetch the jars io.delta.*unresolved.*TIMEDMOTIF_JARS"):
        jars.jars({"spark.jars.ivySettings": str(settings)})
    assert not os.listdir(tmp_path / "cache")


def test_auto_needs_no_java_for_a_connect_server(monkeypatch, tmp_path):
    with (tmp_path / "large.csv").open("wb") as sparse:
        sparse.truncate(3 << 30)
    settings = InputSettings(events=str(tmp_path / "large.csv"))
    monkeypatch.setattr(provider, "current_session", lambda: None)  # other tests' session
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    assert choose("auto", settings).engine == "local"
    monkeypatch.setenv("SPARK_REMOTE", "sc://127.0.0.1:1")  # choosing does not connect
    assert choose("auto", settings).engine == "spark"
