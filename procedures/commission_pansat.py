"""PANSAT's first pass: is it alive, is it cool, and does every spare part work?

Rehearse it, and then run it for the next pass:

    groundstation procedure run procedures/commission_pansat.py --rehearse --fault dead:LNA-2
    groundstation procedure run procedures/commission_pansat.py --next-pass
"""

import sys

from groundstation.api import connect

PRIMARY = {"amplifier": 1, "oscillator": 1, "controller": "A"}
SPARE = {"amplifier": 2, "oscillator": 2, "controller": "B"}
HOTTEST_C = 45
TRIAL_POWER_DBM = 30

with connect() as station:
    station.wait_for_aos()
    if not station.status().armed:
        station.arm(minutes=15)

    station.step("1. Contact")
    station.send("status", check=True)
    for amplifier in ("hpa_1", "hpa_2"):
        if (celsius := station.wait_for_value(amplifier)) > HOTTEST_C:
            sys.exit(f"{amplifier} is at {celsius:.0f} °C; let it cool for an orbit")

    station.step("2. The spare paths")
    # These changes are provisional: over a dead path the satellite goes back by itself, and the script goes on.
    faulty = []
    for command in ("set_rx_path", "set_tx_path"):
        if station.send(command, SPARE).stage == "confirmed":
            station.send(command, PRIMARY, check=True)
        else:
            faulty.append(command)

    station.step("3. The power control")
    usual_dbm = station.wait_for_value("power_dbm")
    station.send("set_power", dbm=TRIAL_POWER_DBM, check=True)
    station.send("set_power", dbm=usual_dbm, check=True)

    if faulty:
        sys.exit(f"the spare path failed for {' and '.join(faulty)}; `groundstation rf checkout` finds the part")
    station.step("PANSAT is commissioned")
