import json
import os
import re
import shutil
import site
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml

from groundstation import __version__
from tests.support.data import ROOT
from tests.support.programs import need


def run(*arguments, **options):
    done = subprocess.run([str(each) for each in arguments], capture_output=True, text=True, timeout=600, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("name", ["", "-rotctld", "-rigctld", "-direwolf"])
def test_each_unit_is_valid_hardened_and_allows_adapters_plugged_in_late(tmp_path, name):
    analyze, unit = need("systemd-analyze"), tmp_path / f"groundstation{name}.service"
    if name:
        need(name.removeprefix("-"))
    text = (ROOT / "deploy" / unit.name).read_text()
    unit.write_text(text.replace("/opt/groundstation/bin", sysconfig.get_path("scripts")))
    run(analyze, "verify", "--recursive-errors=no", unit)
    run(analyze, "security", "--offline=true", "--threshold=25", unit)
    for key in ("Wants", "After"):
        named = " ".join(re.findall(f"^{key}=(.*)", text, re.MULTILINE)).split()
        assert {"modprobe@usbserial.service", "modprobe@cdc_acm.service"} <= set(named)


def test_the_services_user_is_made(tmp_path):
    (tmp_path / "etc").mkdir()
    run(need("systemd-sysusers"), f"--root={tmp_path}", ROOT / "deploy/groundstation.sysusers.conf")
    assert (tmp_path / "etc/group").read_text().startswith("groundstation:")


def test_compose_is_valid_on_loopback_and_takes_a_serial_tnc_and_shows_no_password():
    config = (need("docker-compose"), "-f", ROOT / "deploy/compose.yaml", "config")
    services = yaml.safe_load(run(*config, env=os.environ | {"TNC_DEVICE": "/dev/ttyUSB7"}))["services"]
    assert set(services) == {"groundstation", "mosquitto", "prometheus", "alertmanager", "grafana"}
    assert services["groundstation"]["devices"] == ["/dev/ttyUSB7:/dev/tnc"]
    assert [key for key in services["grafana"]["environment"] if "PASSWORD" in key and "__FILE" not in key] == []
    assert {"--web.listen-address=127.0.0.1:9093", "--cluster.listen-address="} <= {
        *services["alertmanager"]["command"]
    }
    assert "--web.listen-address=127.0.0.1:9090" in services["prometheus"]["command"]
    assert services["grafana"]["environment"]["GF_SERVER_HTTP_ADDR"] == "127.0.0.1"
    assert re.findall("^listener .*", (ROOT / "services/mosquitto/mosquitto.conf").read_text(), re.M) == [
        "listener 1883 127.0.0.1"
    ]
    mounted = [volume.partition(":")[0] for service in services.values() for volume in service["volumes"]]
    assert all(Path(path).exists() for path in mounted if path.startswith(str(ROOT / "services")))


def test_the_dockerfile_parses_copies_what_exists_and_drops_root():
    dockerfile = pytest.importorskip("dockerfile", reason="needs Docker's parser, from the lint extra")
    steps = dockerfile.parse_file(str(ROOT / "deploy/Dockerfile"))
    assert {step.cmd.lower() for step in steps} <= {name.lower() for name in dockerfile.all_cmds()}
    sources = [name for step in steps if step.cmd == "COPY" and not step.flags for name in step.value[:-1]]
    let_in = re.findall("^!(.*)", (ROOT / ".dockerignore").read_text(), re.M)
    assert sorted(sources) == sorted(name for name in let_in if (ROOT / name).exists())
    assert [step.value for step in steps if step.cmd == "USER"] == [("groundstation",)]


@pytest.mark.parametrize("source", ["wheel", "git"])
@pytest.mark.long
def test_installed_outside_the_checkout_it_runs_the_demo(tmp_path, source):
    """In CI everything is fetched afresh, which proves the list of dependencies. Elsewhere ours are borrowed."""
    copy, scripts = tmp_path / "source", tmp_path / "venv/bin"
    shutil.copytree(ROOT / "groundstation", copy / "groundstation", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = (sys.executable, "-m", "pip", "--python", scripts / "python", "--quiet")
    if source == "wheel":
        run(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, copy)
        [target] = tmp_path.glob("*.whl")
    else:
        git = (need("git"), "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for step in (("init",), ("add", "."), ("commit", "-m", "test")):
            run(*git, *step)
        target = f"git+file://{copy}"
    is_afresh = bool(os.environ.get("CI")) and source == "wheel"
    run(*pip, "install", "--no-compile", *([] if is_afresh else ["--no-deps"]), target)
    shutil.rmtree(copy)
    if not is_afresh:
        [packages] = tmp_path.glob("venv/lib/*/site-packages")
        (packages / "borrowed.pth").write_text(site.getsitepackages()[0])

    program = scripts / "groundstation"
    assert str(tmp_path) in run(program, "mission", "list", cwd=tmp_path)
    assert run(program, "--version", cwd=tmp_path) == f"groundstation {__version__}\n"
    completing = {"_GROUNDSTATION_COMPLETE": "complete_bash", "COMP_WORDS": "groundstation rf ch", "COMP_CWORD": "2"}
    assert run(program, env=os.environ | completing, cwd=tmp_path) == "checkout\n"
    assert run(program, "init", "s", cwd=tmp_path)
    page = "groundstation/pages/static/*"
    assert len(list(tmp_path.glob(f"venv/lib/*/site-packages/{page}"))) == len(list(ROOT.glob(page))) > 0
    ports = ("--http-port", 0, "--mqtt-port", 0)
    summary = json.loads(run(program, "demo", "--speed", 1000, "--passes", 1, *ports, "--json", cwd=tmp_path))
    assert (summary["passes"], summary["commands_confirmed"], summary["temperature_samples"] > 100) == (1, 1, True)
