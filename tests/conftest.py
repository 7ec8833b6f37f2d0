import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tiny import QUICK_JVM, QUICK_SPARK

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.spark)
        if item.get_closest_marker("spark"):
            item.add_marker(pytest.mark.xdist_group("spark"))  # one Spark, beside which the other tests run


@pytest.fixture(scope="session")
def spark():
    """The one session of a test run. TIMEDMOTIF_TEST_REMOTE=local[2] makes it a Spark Connect client."""
    from timedmotif.spark.session.provider import get_session

    remote = os.environ.get("TIMEDMOTIF_TEST_REMOTE")
    confs = QUICK_SPARK | ({} if remote else {"spark.driver.extraJavaOptions": QUICK_JVM})
    session = get_session(master=None if remote else "local[2]", remote=remote, confs=confs)
    yield session
    session.stop()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data sets, which lies outside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is not there")
    return folder
