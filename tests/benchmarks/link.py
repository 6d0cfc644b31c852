"""Goodput over two Dire Wolf modems in half duplex at 9600: with our link at both ends, and with Dire Wolf's own."""

import os
import random
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

from groundstation.protocol.link.connection import LinkPhase
from tests.support.direwolf import two_modems
from tests.support.link_peers import AT_9600, AgwEnd, OurEnd, run_until
from tests.support.programs import free_port, need

DATA = random.Random(0).randbytes(40_000)
RUNS = int(os.environ.get("LINK_RUNS", 1))


def ours(modems, ports, is_extended):
    sockets = [socket.create_connection(("127.0.0.1", each.port)) for each in modems]
    calls = ("TEST1", "TEST2")
    ends = [OurEnd(sockets[n], calls[n], calls[1 - n], AT_9600, may_extend=is_extended) for n in (0, 1)]
    ends[0].link.call()
    run_until(lambda: ends[0].link.phase is LinkPhase.CONNECTED, *ends)
    return ends, ends[0].link.write


def theirs(modems, ports, is_extended):
    ends = [AgwEnd(ports[0], "TEST1", "TEST2"), AgwEnd(ports[1], "TEST2", "TEST1")]
    time.sleep(0.5)
    ends[0].ask(b"C")
    run_until(lambda: ends[0].is_connected, *ends)
    return ends, ends[0].write


def goodput_bps(connect, *arguments):
    """From when the link is up until the last byte has come."""
    ends, write = connect(*arguments)
    began = time.monotonic()
    write(DATA)
    run_until(lambda: len(ends[1].got) >= len(DATA), *ends, limit_s=400)
    assert ends[1].got == DATA
    return 8 * len(DATA) / (time.monotonic() - began)


def measure(lab):
    if not os.environ.get("IN_OWN_NETWORK"):
        unshare = [need("unshare"), "-n" if os.geteuid() == 0 else "-rn", "sh", "-c"]
        inner = f'{need("ip")} link set lo up && exec "{sys.executable}" -m tests.benchmarks link | sed -u 1,3d'
        subprocess.run([*unshare, inner], env=os.environ | {"IN_OWN_NETWORK": "1"}, check=True)
        return
    with ThreadPoolExecutor(8 * RUNS) as pool:
        runs = {}
        for case in [(is_extended, loss) for is_extended in (True, False) for loss in (0, 10)]:
            for connect in (ours, theirs) * RUNS:
                ports = free_port(), free_port()
                best = "FULLDUP OFF\nTXDELAY 30\nTXTAIL 10\nPACLEN 256\nMAXFRAME 7\nEMAXFRAME 32\n" + "MAXV22 0\n" * (
                    not case[0]
                )
                extras = [f"AGWPORT {port}\nMYCALL TEST{n}\n{best}" for n, port in enumerate(ports, 1)]
                modems = two_modems(lab, lab.folder, extras, ("-E", f"R{case[1]}") * bool(case[1]))
                runs.setdefault(case, {}).setdefault(connect, []).append(
                    pool.submit(goodput_bps, connect, modems, ports, case[0])
                )
        for (is_extended, loss), both in runs.items():
            shown = [" and ".join(f"{each.result():,.0f}" for each in both[connect]) for connect in (ours, theirs)]
            print(
                f"version 2.{2 * is_extended}, {loss} % loss: ours {shown[0]} bit/s; Dire Wolf {shown[1]}", flush=True
            )
