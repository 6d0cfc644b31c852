"""Real Dire Wolf. It always listens on every interface, so each test runs again inside a network namespace."""

import functools
import os
import re
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest

from tests.support.data import ROOT, real
from tests.support.programs import eventually, free_port, need

BLOCK_BYTES, BLOCK_S = 960, 0.01


def in_own_network(test):
    @functools.wraps(test)
    def outer(**fixtures):
        if os.environ.get("IN_OWN_NETWORK"):
            return test(**fixtures)
        need("direwolf")
        real("frames")
        unshare = [need("unshare"), "-n" if os.geteuid() == 0 else "-rn"]
        if subprocess.run([*unshare, need("ip"), "link", "set", "lo", "up"], capture_output=True).returncode:
            pytest.skip("needs leave to make a network namespace")
        name = os.environ["PYTEST_CURRENT_TEST"].rpartition(" ")[0]
        inner = [
            "sh",
            "-c",
            f'{need("ip")} link set lo up && exec "$@"',
            "-",
            sys.executable,
            "-m",
            "pytest",
            "-q",
            name,
        ]
        options = ["-p", "no:cacheprovider", f"--basetemp={fixtures['tmp_path']}/inner"]
        done = subprocess.run(
            [*unshare, *inner, *options],
            cwd=ROOT,
            env=os.environ | {"IN_OWN_NETWORK": "1"},
            capture_output=True,
            text=True,
        )
        assert "1 passed" in done.stdout, done.stdout + done.stderr

    return outer


def direwolf(lab, modem="9600", output="null", extra="", arguments=(), **options):
    """From the configuration that we ship, with a pipe for the sound card and no radio to key."""
    port, text = free_port(), (ROOT / "services/direwolf/direwolf.conf").read_text()
    for key, value in {"ADEVICE": f"stdin {output}", "MODEM": modem, "KISSPORT": port, "PTT": None}.items():
        text, count = re.subn(rf"^{key} .*", f"{key} {value}" if value else "", text, flags=re.MULTILINE)
        assert count == 1
    config = lab.folder / f"direwolf-{port}.conf"
    config.write_text(text + extra)
    # It serves three clients only, so wait by its log and not by trying the port.
    program = lab.run(
        "stdbuf",
        "-oL",
        need("direwolf"),
        "-t",
        0,
        "-c",
        config.name,
        *arguments,
        cwd=lab.folder,
        stdin=subprocess.PIPE,
        bufsize=0,
        **options,
    )
    eventually(lambda: "Ready to accept KISS" in program.output)
    program.port = port
    return program


def carry_audio(fifo, listener):
    """At real speed, with silence between transmissions, or the listener's carrier detection sticks."""
    source, waiting, due = os.open(fifo, os.O_RDWR | os.O_NONBLOCK), b"", time.monotonic()
    with suppress(OSError):
        while True:
            with suppress(BlockingIOError):
                waiting += os.read(source, 1 << 16)
            listener.process.stdin.write(waiting[:BLOCK_BYTES].ljust(BLOCK_BYTES, b"\0"))
            waiting, due = waiting[BLOCK_BYTES:], due + BLOCK_S
            time.sleep(max(due - time.monotonic(), 0))


def two_modems(lab, folder, extras=("", ""), arguments=()):
    """Each hears the other's audio, at its real speed."""
    modems, names = [], [f"{side}-{free_port()}" for side in ("ground", "space")]
    for name, extra in zip(names, extras, strict=True):
        os.mkfifo(folder / name)
        lab.callback(os.close, os.open(folder / name, os.O_RDWR))
        alsa = folder / f"{name}.alsa"
        alsa.write_text(f'pcm.air {{ type file; slave.pcm {{ type null }}; file "{folder / name}"; format raw }}')
        modems.append(direwolf(lab, "9600", "air", extra, arguments, env=os.environ | {"ALSA_CONFIG_PATH": str(alsa)}))
    for name, listener in zip(names, reversed(modems), strict=True):
        threading.Thread(target=carry_audio, args=(folder / name, listener), daemon=True).start()
    return modems
