import re
import stat

import pytest
from hypothesis import given
from hypothesis import strategies as st

from groundstation.base.errors import StationError
from groundstation.mission.load import load_mission
from groundstation.settings.keys import generate_key, read_key
from groundstation.settings.load import load_settings
from groundstation.settings.locate import find_station_file, running_demo_link, state_dir_of
from tests.support.data import ROOT

SMALLEST = (ROOT / "config/smallest.toml").read_text()


def load(tmp_path, content):
    (tmp_path / "station.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(tmp_path / "station.toml")


@pytest.mark.parametrize(
    "path", [*sorted(ROOT.glob("config/*.toml")), ROOT / "groundstation/settings/template.toml"], ids=str
)
def test_every_example_loads_and_listens_on_loopback_only(path):
    settings = load_settings(path)
    assert settings.file.http.listen.startswith("127.0.0.1:")
    assert state_dir_of(path) == settings.state_dir


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_the_same_from_any_editor(tmp_path, encoding):
    text = SMALLEST.replace('"nps"', '"Málaga"').replace('"state"', '"état"')
    saved = load(tmp_path, text.replace("\n", "\r\n").encode(encoding))
    assert state_dir_of(saved.path) == tmp_path / "état"
    assert saved.file == load(tmp_path, text).file


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("latitude_deg", "lattitude_deg", "line 5: station.lattitude_deg: unknown key; did you mean 'latitude_deg'?"),
        ("[mqtt]", "[MQTT]", "did you mean 'mqtt'?"),
        ("36.595", "209", "station.latitude_deg: should be less than or equal to 90, not 209"),
        ("36.595", "36,595", "not valid TOML"),
        ("36.595", "nan", "station.latitude_deg"),
        ('"nps"', '"n/+"', "part of MQTT topics"),
        ('"pansat"', '"pansta"', "did you mean 'pansat'?"),
        ("[[satellites]]", "[satellites]", "double brackets"),
        ("tcp://127.0.0.1:8001", "127.0.0.1:8001", "tnc.url: must begin with tcp:// or "),
        ('url = "mqtt://127.0.0.1:1883"', 'url = "mqtt://0.0.0.0"\nembedded = true', "embedded broker serves only"),
        ("[http]", "[elements]\nrefresh_hours = 1\n[http]", "elements.refresh_hours"),
        ("[http]", '[[satellites]]\nmission = "pansat"\n[http]', "'pansat' is taken"),
        ("[http]", "x = " + "[\n" * 5000, "nested too deeply"),
        ("[http]", "a." * 40 + "b = 1", "nested more than 16 deep"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_reported_with_its_key(tmp_path, right, wrong, message):
    with pytest.raises(StationError) as refusal:
        load(tmp_path, SMALLEST.replace(right, wrong, 1))
    assert message in str(refusal.value)


def test_the_state_folder_is_found_even_in_a_broken_file(tmp_path):
    (tmp_path / "s.toml").write_text(SMALLEST.replace('"state"', '"elsewhere"') + "[oops\n")
    assert state_dir_of(tmp_path / "s.toml") == tmp_path / "elsewhere"


def test_the_order_in_which_station_files_are_sought(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    demo, own = tmp_path / "demo.toml", tmp_path / "groundstation/station.toml"
    demo.touch()
    running_demo_link().parent.mkdir(parents=True)
    running_demo_link().symlink_to(demo)
    assert find_station_file() == demo
    own.parent.mkdir()
    own.touch()
    assert find_station_file() == own
    monkeypatch.setenv("GROUNDSTATION_CONFIG", "/named.toml")
    assert (str(find_station_file()), find_station_file(demo)) == ("/named.toml", demo)


def test_a_key_is_private_and_never_replaced(tmp_path):
    generate_key(tmp_path / "k")
    key = read_key(tmp_path / "k")
    with pytest.raises(StationError, match="exists"):
        generate_key(tmp_path / "k")
    assert (stat.S_IMODE((tmp_path / "k").stat().st_mode), read_key(tmp_path / "k"), len(key)) == (0o600, key, 32)


def test_a_systemd_credential_comes_before_the_station_files_key(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "keys_pansat.key").write_text("ab" * 32)
    (tmp_path / "keys_pansat.key").chmod(0o440)
    assert read_key(load(tmp_path, SMALLEST).satellites[0].key_file) == b"\xab" * 32


ODD_VALUES = [
    '""',
    '"\\u0000"',
    '"tcp://[:9"',
    '"mqtt://h:99999"',
    '"~no-such-user/\\u0000.toml"',
    '"."',
    "-1",
    "0",
    "1e308",
    "inf",
    "true",
    "[]",
    "[[]]",
    "{}",
    "1979-05-27",
    "9" * 400,
]


@given(
    st.sampled_from(["config/shared-antenna.toml", "config/service.toml", "groundstation/mission/bundled/pansat.toml"]),
    st.data(),
)
def test_any_value_under_any_key_loads_or_gives_a_clear_error(tmp_path, name, data):
    text = (ROOT / name).read_text()
    value = data.draw(st.sampled_from(list(re.finditer(r'(?<= = )("[^"]*"|[-\w.]+)', text))))
    (tmp_path / "f.toml").write_text(
        text[: value.start()] + data.draw(st.sampled_from(ODD_VALUES)) + text[value.end() :]
    )
    try:
        loaded = (load_settings if name.startswith("config") else load_mission)(tmp_path / "f.toml")
    except StationError as error:
        assert "f.toml" in str(error)
    else:
        assert loaded.name
