"""A year of one value a minute, from asking for it on the history page to its being drawn, in Chromium."""

import statistics
import time
from contextlib import closing

from playwright.sync_api import sync_playwright

from groundstation.archive.archive import Archive
from groundstation.base.times import DAY_S
from tests.benchmarks.queries import fill
from tests.support.programs import QUIET_CHROMIUM, eventually, free_port, need
from tests.support.station_file import write_station

DRAW = """async (since) => {
    const [began, charts] = [performance.now(), document.getElementById("charts")];
    charts.replaceChildren();
    location.hash = `value=hpa_1&since=${since}`;
    while (!charts.querySelector(".mean")) await new Promise(requestAnimationFrame);
    await new Promise(requestAnimationFrame);
    return (performance.now() - began) / 1000;
}"""


def measure(lab):
    port, archive = free_port(), lab.enter_context(closing(Archive(lab.folder / "state")))
    fill(archive, 1, time.time() - 365 * DAY_S)
    began = time.perf_counter()
    lab.daemon(write_station(lab.folder, http={"listen": f"127.0.0.1:{port}"}))
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=need("chromium"), args=QUIET_CHROMIUM).new_page()
        page.goto(f"http://127.0.0.1:{port}/history")
        page.wait_for_selector(".mean", state="attached")
        print(f"a year, just imported and not yet summarised: {page.evaluate(DRAW, '364d'):.2f} s")
        eventually(lambda: time.sleep(1) or archive.hours.work_out(1) is None, 600)
        print(f"the daemon has summarised it after {time.perf_counter() - began:.0f} s")
        for days in (365, 10):
            seconds = [page.evaluate(DRAW, f"{24 * days - turn}h") for turn in range(9)]
            print(f"{days} days: median {statistics.median(seconds):.2f} s, worst {max(seconds):.2f} s (target: 1 s)")
