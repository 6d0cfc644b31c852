import pytest

from groundstation.base.clock import SimulatedClock
from groundstation.devices import hamlib
from tests.support import scene
from tests.support.controllers import OnATerminal


@pytest.fixture
def patient_clock(monkeypatch):
    """A scene's time stands still while a real Hamlib daemon is answering, as it does for a thread."""
    clocks, read = [], hamlib.Hamlib._read_within

    async def read_in_no_time(connection, seconds):
        clock = clocks[-1]
        clock._threads_busy += 1
        clock._threads_idle.clear()
        try:
            return await read(connection, seconds)
        finally:
            # Hamlib does not wait for a controller that never answers, which on a busy host would start to move late.
            for controller in OnATerminal.plugged_in:
                controller.catch_up()
            clock._threads_busy -= 1
            if not clock._threads_busy:
                clock._threads_idle.set()

    monkeypatch.setattr(scene, "SimulatedClock", lambda start: clocks.append(SimulatedClock(start)) or clocks[-1])
    monkeypatch.setattr(hamlib.Hamlib, "_read_within", read_in_no_time)
