import sysconfig
import time
from functools import partial
from pathlib import Path

import psutil

from tests.benchmarks.timing import quietly, side_by_side
from tests.support.programs import free_port, http_get
from tests.support.station_file import write_elements, write_station

SECONDS = 60


def measure(lab):
    """With every part on: embedded broker and a subscriber, TNC, rotator, radio, and a scrape every 5 s."""
    for state, aos_s, target in (("between passes", 3000, 1), ("in a pass", -30, 5)):
        folder, ports = lab.folder / str(target), [free_port() for _ in range(3)]
        rotctld, rigctld = lab.rotctld(), lab.rigctld()
        path = write_station(
            folder,
            satellites=[{"mission": "pansat", "elements": "e.json"}],
            tnc={"url": f"tcp://127.0.0.1:{ports[0]}"},
            mqtt={"url": f"mqtt://127.0.0.1:{ports[1]}", "embedded": True},
            http={"listen": f"127.0.0.1:{ports[2]}"},
            rotator={"url": f"tcp://127.0.0.1:{rotctld.port}"},
            radio={"url": f"tcp://127.0.0.1:{rigctld.port}"},
        )
        write_elements(folder / "e.json", time.time() + aos_s)
        simulator, daemon = lab.simulator(path, ports[0]), lab.daemon(path)
        daemon.wait_for_links()
        viewer = lab.subscriber(ports[1])
        daemon.cli("arm")
        time.sleep(35 if aos_s < 0 else 3)  # The rotator has to get there.
        process = psutil.Process(daemon.process.pid)
        process.cpu_percent()
        for _ in range(SECONDS // 5):
            http_get(f"http://127.0.0.1:{ports[2]}/metrics")
            time.sleep(5)
        load, mib = process.cpu_percent(), process.memory_info().rss / 2**20
        print(
            f"{state}: {load:.2f} % of a core (target {target}), {mib:.0f} MiB (target 100), "
            f"{len(viewer.on('+/+/frames'))} frames"
        )
        if aos_s < 0:
            program = Path(sysconfig.get_path("scripts")) / "groundstation"
            commands = {"status": (program, "--config", path, "status"), "help": (program, "--help")}
            seconds = side_by_side(15, **{name: partial(quietly, *line) for name, line in commands.items()})
            print(f"status: {seconds['status']:.2f} s; --help: {seconds['help']:.2f} s (target 0.3)")
        viewer.close()
        for each in (daemon, simulator, rotctld, rigctld):
            each.stop()
