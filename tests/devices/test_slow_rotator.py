"""A rotator whose every answer takes seconds, in real time."""

import time

import pytest

from tests.support.controllers import Gs232
from tests.support.programs import eventually
from tests.support.station_file import write_elements, write_station


@pytest.mark.long
def test_a_pause_of_five_seconds_after_each_write_only_makes_it_slow(lab, tmp_path):
    box = Gs232(lab, 603, ",post_write_delay=5000")
    write_elements(tmp_path / "e.json", time.time() - 30)
    satellites = [{"mission": "pansat", "elements": "e.json"}]
    daemon = lab.daemon(write_station(tmp_path, satellites=satellites, rotator={"url": box.url}))
    eventually(lambda: len(box.mast.told) >= 3, 90)
    status = daemon.json("status")
    [note] = status["links"]["rotator"]["notes"]
    assert ("in steps" in note["text"], "post_write_delay" in note["advice"]) == (True, True)
    assert status["satellites"][0]["track"]["pointing_error_deg"] is not None
    assert ("is down" in daemon.output, [each["kind"] for each in status["alarms"]]) == (False, [])
