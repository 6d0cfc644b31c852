import json
import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from groundstation.cli.main import main
from tests.support.programs import Lab

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("seeded"), derandomize=False, max_examples=5000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"a skip is a failure in CI: {report.longrepr}"
    return report


def pytest_collection_modifyitems(items):
    """Started late, a test of several minutes would run on alone while the other workers idle."""
    items.sort(key=lambda item: not item.get_closest_marker("first"))


@pytest.fixture(autouse=True)
def own_home(tmp_path_factory, monkeypatch):
    """No test finds the station file or the demo of whoever runs it."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(home / "config"))
    monkeypatch.setenv("XDG_STATE_HOME", str(home / "state"))
    monkeypatch.delenv("GROUNDSTATION_CONFIG", raising=False)


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as programs:
        yield programs


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, and gives its exit code, output and error output."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["groundstation", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Result(ended.value.code or 0, *capsys.readouterr())

    return run


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)
