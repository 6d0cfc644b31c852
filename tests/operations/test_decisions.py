"""Limits, alarms, command stages, conditions, on-board records, the schedule, tuning and plan files."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.errors import StationError
from groundstation.messages.commands import MOVES, CommandRecord, CommandStage
from groundstation.messages.passes import Booking
from groundstation.mission.decode.decoder import Readings
from groundstation.mission.load import load_mission
from groundstation.operations import alarms
from groundstation.operations.commanding.gate import Latest, first_failure, telemetry_checks
from groundstation.operations.commanding.plan_file import read_plan
from groundstation.operations.telemetry.limits import LimitWatch
from groundstation.operations.telemetry.records import ClockMark, OnboardClock, gaps, with_numbers
from groundstation.operations.tracking.schedule import PassChoice, share_antenna
from groundstation.operations.tracking.tuning import downlink_dial_hz, uplink_dial_hz
from groundstation.settings.sections import RadioSection

PANSAT = load_mission("pansat")


def changes(kind, series, step_s=60, other=None):
    """Each change of verdict on hpa_1, as (sample number, severity)."""
    watch = LimitWatch(PANSAT)
    samples = ({"hpa_1": value, "hpa_2": other} for value in series)
    found = ((n, f) for n, values in enumerate(samples) for f in watch.judge(n * step_s, Readings(values)))
    return [(n, finding.severity) for n, finding in found if finding.kind == kind]


def test_limits_need_persistence_to_rise_and_hysteresis_to_fall():
    assert changes("limit", [50, 61, 50, 61, 50]) == []
    assert changes("limit", [61, 61, 59, 59, 59, 57, 57]) == [(1, "warning"), (6, None)]
    assert changes("limit", [80, 80, 74, 74, 70, 70]) == [(1, "critical"), (5, "warning")]
    assert changes("limit", [61, 80, 61, 80, 80]) == [(1, "warning"), (4, "critical")]
    assert changes("limit", [-31, None, -31]) == [(2, "critical")]


def test_rate_of_change_ignores_noise_and_the_gap_between_passes():
    assert changes("rate", [20, 21, 40, 41]) == [(2, "warning"), (3, None)]
    assert changes("rate", [20, 21] * 40, step_s=1) == []
    assert changes("rate", [-100, 200], step_s=900) == []


def test_two_sensors_of_a_board_that_disagree():
    assert changes("disagreement", [30, 46, 46, 44, 44, 42, 42], other=20) == [(2, "warning"), (6, None)]


@given(st.lists(st.sampled_from(["warning", "critical", None, "ack", "shelve", "wait"]), max_size=12))
def test_no_alarm_closes_unacknowledged_or_while_its_cause_lasts(steps):
    alarm, now, is_seen, cause = None, 0, True, None
    for step in steps:
        if step in ("warning", "critical", None):
            is_seen = is_seen and not (step and (cause is None or (cause, step) == ("warning", "critical")))
            cause, alarm = step, alarms.after_finding(alarm, alarms.Finding("s", "k", "", step), now)
        elif alarm and step == "ack":
            alarm, is_seen = alarms.acknowledged(alarm, "me", now), True
        elif alarm:
            now += 10 if step == "wait" else 0
            alarm = alarms.shelved(alarm, now + 5 if step == "shelve" else alarm.shelved_until, now)
        alarm = alarm if alarm and alarm.state != "closed" else None
        if not (alarm and alarm.state == "shelved"):
            assert (alarm is None) == (is_seen and cause is None)
            assert is_seen or alarm.state in ("active", "ended")


@given(st.lists(st.sampled_from(list(CommandStage)), max_size=8))
def test_a_command_ends_once_and_never_passes_for_unsent_after_sending(stages):
    record = CommandRecord(1, "s", "n", {}, "me", 0, None, 9)
    for stage in stages:
        if stage in MOVES[record.stage]:
            assert record.outcome is None
            record = record.moved(stage, 1)
        else:
            with pytest.raises(ValueError, match="cannot go"):
                record.moved(stage, 1)
    was_sent = any(entry.stage == "sent" for entry in record.history)
    assert not (was_sent and record.stage in ("waiting", "expired", "cancelled"))
    assert was_sent or record.stage not in ("acknowledged", "confirmed", "unknown")


@pytest.mark.parametrize(
    ("dbm", "hpa_c", "age_s", "verdict"),
    [(37, 20, 5, None), (37, 20, 61, "waits"), (37, None, 5, "waits"), (37, 70, 5, "refused"), (20, 70, 5, None)],
)
def test_conditions_on_telemetry(dbm, hpa_c, age_s, verdict):
    latest = {"power_dbm": Latest(30, 1), "hpa_1": Latest(hpa_c, age_s), "hpa_2": Latest(20, 1)}
    held = first_failure(telemetry_checks(PANSAT.command("set_power"), {"dbm": dbm}, latest))
    assert (held and ("refused" if held.refuses else "waits")) == verdict


@given(st.lists(st.integers(0, 40)), st.integers(0, 40), st.integers(0, 40))
def test_gaps_are_exactly_what_is_not_held(numbers, oldest, length):
    held = with_numbers(with_numbers([], numbers[::2]), numbers[1::2])
    missing = [n for first, end in gaps(held, oldest, oldest + length) for n in range(first, end)]
    assert missing == [n for n in range(oldest, oldest + length) if n not in numbers]


def test_marks_made_under_a_wrong_station_clock_are_set_aside():
    clock = OnboardClock([ClockMark(1000 - 10_800, 1, 0), ClockMark(5000, 1, 4004), ClockMark(9000, 1, 8008)])
    assert clock.time_of(1, 1001, ClockMark(0, 1, 0)) == pytest.approx(2000)


BOOKINGS = st.lists(st.tuples(st.integers(0, 3000), st.integers(30, 900), st.integers(0, 2)), min_size=1, max_size=7)


@given(BOOKINGS, st.sampled_from([0, 75]), st.booleans())
def test_the_antenna_is_never_booked_twice_and_every_loss_has_a_reason(given_passes, slew_s, is_forced):
    passes = [
        Booking(f"s{n}", t, t, t + length, 30, 500, rank, length) for n, (t, length, rank) in enumerate(given_passes)
    ]
    booked = share_antenna(passes, [PassChoice("s0", passes[0].aos, "force", "me")] if is_forced else [], slew_s)
    slots = sorted((slot.start, slot.end) for each in booked for slot in each.slots)
    assert all(after[0] - before[1] >= slew_s for before, after in itertools.pairwise(slots))
    whole = {each.satellite for each in booked if [(s.start, s.end) for s in each.slots] == [(each.aos, each.los)]}
    assert all(each.reason for each in booked if each.satellite not in whole)
    assert ("s0" if is_forced else max(passes, key=lambda each: (each.priority, each.usable_s)).satellite) in whole


def test_doppler_shifts_have_opposite_signs_and_take_the_converters_offset():
    radio = RadioSection(step_hz=10, downlink_offset_hz=-292e6)
    assert downlink_dial_hz(radio, 436.5e6, -7) == 144_510_190
    assert uplink_dial_hz(radio, 436.5e6, -7) == 436_489_810


def test_a_plan_file_reads_as_people_write_it_or_names_its_bad_lines(tmp_path):
    plan = tmp_path / "plan.txt"
    plan.write_text('# tonight\r\n\r\nSet_Power, DBM = 30\r\n"set_mode";"mode=NARROW" # fast\r\n', encoding="utf-16")
    assert [(o.name, o.arguments) for o in read_plan(PANSAT, plan)] == [
        ("set_power", {"dbm": 30}),
        ("set_mode", {"mode": "narrow"}),
    ]
    plan.write_text("status\nset_power dbm=38\nset_pwer dbm=1\n")
    with pytest.raises(StationError, match=r"(?s)line 2: dbm is 38.*line 3: .*did you mean 'set_power'"):
        read_plan(PANSAT, plan)
