import os
import shutil
import tempfile

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """All workers share one empty cache. SDESMITH_TEST_CACHE keeps one between runs."""
    if hasattr(config, "workerinput"):
        return
    kept = os.environ.get("SDESMITH_TEST_CACHE")
    folder = kept or tempfile.mkdtemp(prefix="sdesmith-tests-")
    os.environ.update(SDESMITH_CACHE=folder, MPLBACKEND="Agg")
    if not kept:
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def unoptimised(monkeypatch):
    """For tests of the mathematics alone, which then compile in half the time."""
    monkeypatch.setenv("SDESMITH_CFLAGS", "-O0")


@pytest.fixture
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("SDESMITH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache" / "steppers"
