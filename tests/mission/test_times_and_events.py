"""A packet's own time, its records, its event, its span of validity, and bytes that it has left over."""

import json
import struct
from datetime import UTC, datetime, timedelta

import pytest
from spacepackets.ccsds.time import CdsShortTimestamp
from spacepackets.ecss import PusTm

from groundstation.api import StationError, parse_time
from groundstation.protocol import ax25
from tests.support.data import real
from tests.support.flight_software import CUBESAT, beacon, log, orbit, payload
from tests.support.missions import NOW, all_shown, written

TAKEN = parse_time("2026-06-01T09:30:15.5Z")
SINCE_1958_S = int(TAKEN) + 378_691_200


def mission_with(folder, packet, top=""):
    return written(folder, f'format = 3\nname = "m"\ncallsign = "DE1MO"\n{top}\n[[packets]]\nname = "p"\n{packet}')


def heard(mission, info, time=NOW):
    return all_shown([mission], [ax25.encode("CQ", "DE1MO", info)], time)[0]


@pytest.mark.parametrize(
    ("field", "code"),
    [
        ('type = "f64", epoch = 2000-01-01T00:00:00Z', struct.pack(">d", TAKEN - 946_684_800)),
        ('type = "text", time_format = "%Y-%jT%H:%M:%S.%f"', b"2026-152T09:30:15.500"),
        ('time_code = { type = "cuc", fine_bytes = 2 }', struct.pack(">IH", SINCE_1958_S + 37, 0x8000)),
        (
            'time_code = { type = "cuc", fine_bytes = 1, p_field = true, leap_seconds = 18 }, epoch = 1980-01-06',
            struct.pack(">BIB", 0x2D, int(TAKEN) - 315_964_800 + 18, 0x80),
        ),
        (
            'time_code = { type = "cds", p_field = true }',
            bytes(CdsShortTimestamp.from_datetime(datetime.fromtimestamp(TAKEN, UTC)).pack()),
        ),
        ('time_code = { type = "cds", fine_bytes = 2 }', struct.pack(">HIH", SINCE_1958_S // 86400, 34_215_499, 1000)),
        ('time_code = { type = "ccs", fine_bytes = 1 }', bytes.fromhex("2026060109301550")),
        (
            'time_code = { type = "ccs", fine_bytes = 1, day_of_year = true, p_field = true }',
            bytes.fromhex("592026015209301550"),
        ),
    ],
)
def test_a_time_in_one_field(tmp_path, field, code):
    mission = mission_with(tmp_path, f'time = "at"\nfields = [{{ name = "at", {field} }}]')
    [packet] = heard(mission, code).packets
    assert (packet.time, packet.text["at"], packet.stored) == (
        pytest.approx(TAKEN, abs=1e-5),
        "2026-06-01T09:30:15.500Z",
        True,
    )


def test_a_time_in_the_pus_header(tmp_path):
    fields = (
        'time = "at"\nfields = [{ name = "at", source = "pus_time", time_code = { type = "cds", p_field = true } }]'
    )
    mission = mission_with(tmp_path, fields, 'layers = [{ type = "pus", time_bytes = 7 }]')
    stamp = CdsShortTimestamp.from_datetime(datetime.fromtimestamp(TAKEN, UTC)).pack()
    assert heard(mission, bytes(PusTm(3, 25, timestamp=stamp, apid=1).pack())).packets[0].time == TAKEN
    assert (
        "cannot be read"
        in heard(mission, bytes(PusTm(3, 25, timestamp=b"\x41" + stamp[1:], apid=1).pack())).warnings[0]
    )


def test_the_times_of_jpss_1s_real_packets(tmp_path, cli):
    text = """format = 3\nname = "jpss"\nlayers = ["ccsds"]\n[[packets]]\nname = "p"\nmatch.values.apid = 11
time = "at"\nextra_bytes = true\nfields = [{ name = "at", time_code = { type = "cds", fine_bytes = 2 } }]"""
    written(tmp_path, text)
    frames = cli("frames", "decode", real("xtce/jpss1.ccsds"), "--mission", tmp_path / "m.toml", "--json").json
    times = [frame["packets"][0]["time"][:19] for frame in frames]
    own = [each["values"] for each in json.loads(real("xtce/jpss1.expected.json").read_text())["packets"]]
    midnight = datetime(1958, 1, 1, tzinfo=UTC)
    assert times == [(midnight + timedelta(each["DOY"], milliseconds=each["MSEC"])).isoformat()[:19] for each in own]
    assert (times[0], times[-1]) == ("2021-04-09T00:00:00", "2021-04-09T00:03:19")


CALENDAR = """time = { year = "y", month = "mo", day = "d", hour = "h", minute = "mi", second = "s / 2" }
fields = [{ name = "y", type = "u8" }, { name = "mo", type = "u8" }, { name = "d", type = "u8" },
  { name = "h", type = "u8", hidden = true }, { name = "mi", type = "u8" }, { name = "s", type = "u8" }]"""


@pytest.mark.parametrize(
    ("date", "problem"),
    [
        ((26, 6, 1, 9, 30, 31), None),
        ((26, 2, 30, 9, 30, 0), "cannot be read"),
        ((26, 6, 1, 24, 0, 0), "cannot be read"),
        ((0, 1, 1, 0, 5, 0), "never set"),
        ((26, 6, 1, 12, 2, 0), "2 min 00 s in the future"),
        ((12, 6, 1, 0, 0, 0), "ten years"),
    ],
)
def test_calendar_fields_and_a_time_that_cannot_be_right(tmp_path, date, problem):
    shown = heard(mission_with(tmp_path, CALENDAR), bytes(date))
    [packet] = shown.packets
    assert (packet.time, packet.values["y"]) == (NOW if problem else TAKEN, date[0])
    assert [problem in each for each in shown.warnings] == ([True] if problem else [])


def test_records_at_an_interval_have_the_packets_own_values_and_empty_slots_are_left_out(tmp_path):
    mission = mission_with(
        tmp_path,
        """stored = true\ntime = "at"
fields = [{ name = "at", type = "u32", epoch = 1970-01-01, hidden = true }, { name = "step", type = "u8" }]
records = { size = 1, interval_s = "step", when = "raw(volts) != 255", fields = [{ name = "volts", type = "u8" }] }""",
    )
    shown = heard(mission, int(TAKEN).to_bytes(4) + bytes([60, 7, 255, 9]))
    assert [(each.time - int(TAKEN), each.values) for each in shown.packets] == [
        (0, {"step": 60, "volts": 7}),
        (120, {"step": 60, "volts": 9}),
    ]
    assert (shown.values, len(shown.records), shown.warnings) == ({}, 2, [])


def test_a_beacon_with_its_last_records_is_live_and_they_are_not(tmp_path):
    records = '{ name = "at", type = "u32", epoch = 1970-01-01, hidden = true }, { name = "volts", type = "u8" }'
    text = f'fields = [{{ name = "volts", type = "u8" }}]\nrecords = {{ size = 5, time = "at", fields = [{records}] }}'
    shown = heard(mission_with(tmp_path, text), b"\x08" + int(NOW - 5).to_bytes(4) + b"\6")
    assert (shown.values, shown.records) == ({"volts": 8}, [{"volts": 6}])


def test_records_by_the_on_board_clock_are_dated_by_the_live_packets_of_their_boot(tmp_path):
    clock = '{ name = "boots", type = "u8" }, { name = "uptime", type = "u16" }'
    text = f"""match.hex = "01"\nstart = 1\nfields = [{clock}]
[[packets]]\nname = "old"\nmatch.hex = "02"\nstart = 1\nstored = true\ntime.clock = "uptime"\nfields = [{clock}]"""
    mission = mission_with(tmp_path, text, 'freshness = { boot = "boots", clock = "uptime" }')
    infos = struct.pack(">BBH", 1, 3, 5000), struct.pack(">BBH", 2, 3, 1400), struct.pack(">BBH", 2, 2, 1400)
    _, known, unknown = all_shown([mission], [ax25.encode("CQ", "DE1MO", each) for each in infos], NOW)
    assert (known.packets[0].time, "boot 2, which was never heard" in unknown.warnings[0]) == (NOW - 3600, True)


def test_a_formula_takes_another_packets_value_only_within_its_age(tmp_path):
    frames = [
        (0, payload(1)),
        (1, beacon(NOW + 1, 8000)),
        (2, orbit((NOW - 999, 6000))),
        (61, payload(2)),
        (62, payload(3)),
    ]
    shown = all_shown([written(tmp_path, CUBESAT)], [(NOW + second, frame) for second, frame in frames])
    assert [each.values["watts"] for each in shown if each.packet == "payload"] == [None, 16, None]


def test_an_events_text_is_made_from_its_fields_and_stays_text(tmp_path):
    frames = log(NOW, 2, "overspeed"), log(NOW, 9, "{severity} \x1b[2J\n")
    known, odd = (each.packets[0].event for each in all_shown([written(tmp_path, CUBESAT)], frames, NOW))
    assert (known.severity, known.text) == ("error", "wheel 2 overspeed")
    assert (odd.severity, odd.text) == ("warning", r"wheel 2 {severity} \x1b[2J\n")


def test_an_event_has_labels_formats_and_hidden_fields(tmp_path):
    text = """event = { text = "{{{mode}}} {mode:02x} at {a.b:.1f} V, {gone}, APID {apid}", severity = "FATAL" }
fields = [{ name = "mode", type = "u8", labels = { 10 = "safe" }, hidden = true },
  { name = "a.b", type = "u8", calibration.scale = 0.25 }, { name = "gone", type = "u8", no_reading = 0 }]"""
    [packet] = heard(mission_with(tmp_path, text, 'layers = ["ccsds"]'), bytes.fromhex("0005c00000020a0d00")).packets
    assert (packet.event.severity, packet.event.text) == ("critical", "{safe} 0a at 3.2 V, ?, APID 5")


CHANGED = """valid_until = 2026-05-01\nfields = [{ name = "volts", type = "u8" }]
[[packets]]\nname = "p"\nvalid_from = 2026-05-01
fields = [{ name = "mode", type = "u8" }, { name = "volts", type = "u8" }]"""


def test_each_frame_is_read_by_the_packet_that_held_when_it_was_heard(tmp_path):
    mission, change = mission_with(tmp_path, CHANGED), parse_time("2026-05-01")
    assert [heard(mission, b"\1\x08", time).values["volts"] for time in (change - 1, change, None)] == [1, 8, 8]


@pytest.mark.parametrize(
    ("packet", "info", "left"),
    [
        ('fields = [{ name = "a", type = "u8" }]', b"\1\0", "1 byte"),
        (
            'fields = [{ name = "a", type = "u8", offset = 2 }, { name = "b", type = "u4", offset = 0 }]',
            b"12345",
            "2 bytes",
        ),
        ('fields = [{ name = "a", type = "u8", offset = -1 }, { name = "b", type = "u8", offset = 0 }]', b"123", None),
        ('records = { size = 2, count = 9, fields = [{ name = "a", type = "u8" }] }', b"12345", "1 byte"),
        ('records = { size = 2, count = 1, fields = [{ name = "a", type = "u8" }] }', b"1234", "2 bytes"),
        ('extra_bytes = true\nfields = [{ name = "a", type = "u8" }]', b"12", None),
        ('separator = ","\nfields = [{ name = "a", type = "decimal" }]', b"12,\r\n", None),
        ('separator = ","\nfields = [{ name = "a", type = "decimal" }]', b"12,34", "2 bytes"),
    ],
)
def test_bytes_left_over_are_said(tmp_path, packet, info, left):
    warnings = heard(mission_with(tmp_path, packet), info).warnings
    assert [each.split(" left over")[0] for each in warnings] == ([f"p has {left}"] if left else [])


def test_the_second_channel_of_an_f_prime_packet_is_not_dropped_in_silence(cli, tmp_path):
    (tmp_path / "f.txt").write_text(
        "0001c00000270001010000000002006b2d65490000000500000007050000000002006b2d65490000000500000009"
    )
    assert (
        cli("mission", "import", real("fprime/ref-4.xtce.xml"), "--name", "f", "--output", tmp_path / "f.toml").code
        == 0
    )
    result = cli("frames", "decode", tmp_path / "f.txt", "--mission", tmp_path / "f.toml", "--json")
    assert (7 in result.json[0]["values"].values(), "19 bytes left over" in result.err) == (True, True)


BYTE = 'fields = [{ name = "a", type = "u8" }]'


@pytest.mark.parametrize(
    ("packet", "message"),
    [
        (f'time = "b"\n{BYTE}', "no field 'b'"),
        (f'time = "a"\n{BYTE}', "a is no time; give that field an epoch"),
        (f'time = {{ year = "a" }}\n{BYTE}', "give a field's name"),
        (f'time = {{ year = "a", day = "c" }}\n{BYTE}', "nothing before it is called c"),
        (f'stored = true\ntime.clock = "a"\n{BYTE}', r"needs boot and clock under .freshness"),
        (f"stored = true\n{BYTE}", "needs its own time"),
        (f"records = {{ size = 1, interval_s = 5, {BYTE} }}", "counts from the packet's own time"),
        (f'event.text = "{{b}}"\n{BYTE}', "no field 'b'"),
        (f'event.text = "{{a.__class__}}"\n{BYTE}', "no field 'a.__class__'"),
        (f'event.text = "{{a:999999999}}"\n{BYTE}', "is no format of a number"),
        (f'event.text = "{{a"\n{BYTE}', "expected '}'"),
        (f'event = {{ text = "x", severity = "warnng" }}\n{BYTE}', "neither a severity nor a field; did you mean"),
        (f'event = {{ text = "x", severity = "a" }}\n{BYTE}', "give a labels"),
        ('fields = [{ name = "a", formula = "latest(b, 60)" }]', "no telemetry value 'b'"),
        ('fields = [{ name = "a", formula = "latest(a)" }]', "its greatest age"),
        ('fields = [{ name = "a", type = "u8", when = "latest(a, 5)" }]', "only in a field's formula"),
        ('fields = [{ name = "a", time_code = { type = "cds", fine_bytes = 3 } }]', "2 for microseconds"),
        (f"valid_from = 2026-02-01\nvalid_until = 2026-01-01\n{BYTE}", "must lie before"),
        (CHANGED.replace("valid_from = 2026-05-01", "valid_from = 2026-04-30"), "give one valid_until"),
    ],
)
def test_a_mistake_is_named(tmp_path, packet, message):
    with pytest.raises(StationError, match=rf"(?s)m.toml.*{message}"):
        mission_with(tmp_path, packet)
