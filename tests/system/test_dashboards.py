"""What can be checked of the dashboards without a Grafana server."""

import json
import re
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import yaml

from groundstation.daemon.outlets.metrics import PREFIX
from tests.support.data import ROOT
from tests.support.names import METRICS
from tests.support.programs import GROUNDSTATION, eventually, free_port, need

DASHBOARDS = {path.stem: path.read_text() for path in sorted(ROOT.glob("services/grafana/dashboards/*.json"))}
TYPES = """
import * as schema from "@grafana/schema";
import * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import * as series from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";
import * as states from
  "@grafana/schema/dist/esm/raw/composable/statetimeline/panelcfg/x/StateTimelinePanelCfg_types.gen";

// JSON holds an enum's string, not the enum.
type Json<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
type Query = schema.DataQuery & { expr: string; interval?: string; instant?: boolean; legendFormat?: string };
type Annotation = schema.AnnotationQuery<Query> & { expr: string; step: string };
type Board = Omit<schema.Dashboard, "annotations"> & { annotations: { list: Annotation[] } };
type Kind<Options, Custom> = { options: Partial<Json<Options>>; custom?: Json<Custom>; targets: Query[] };
type Kinds = {
  stat: Kind<stat.Options, never>;
  timeseries: Kind<series.Options, schema.GraphFieldConfig>;
  "state-timeline": Kind<states.Options, states.FieldConfig>;
};
"""


def type_errors(folder, dashboards):
    modules = ROOT / "tests/grafana/node_modules"
    if not modules.exists():
        pytest.skip("needs Grafana's types: run `npm install` in tests/grafana")
    lines = [TYPES]
    for number, text in enumerate(dashboards):
        lines.append(f"const board{number}: Json<Board> = {text};")
        for panel in json.loads(text)["panels"]:
            own = {"options": panel["options"], "targets": panel["targets"]}
            own |= {key: value for key, value in panel["fieldConfig"]["defaults"].items() if key == "custom"}
            lines.append(f'const panel{number}_{panel["id"]}: Kinds["{panel["type"]}"] = {json.dumps(own)};')
    folder.mkdir()
    (folder / "node_modules").symlink_to(modules)
    (folder / "boards.ts").write_text("\n".join(lines))
    options = ["--strict", "--noEmit", "--skipLibCheck", "--moduleResolution", "node", "--target", "es2020"]
    done = subprocess.run(
        [need("node"), modules / "typescript/bin/tsc", *options, "boards.ts"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    return done.stdout + done.stderr


def test_the_dashboards_fit_grafanas_types_and_mistakes_would_not(tmp_path):
    assert len(DASHBOARDS) == 3
    assert type_errors(tmp_path / "good", DASHBOARDS.values()) == ""
    swaps = [('"gridPos"', '"gridpos"'), ('"absolute"', '"absolut"'), ('"graphMode": "none"', '"graphMode": "no"')]
    errors = type_errors(tmp_path / "bad", [DASHBOARDS["pass-operations"].replace(*swap, 1) for swap in swaps])
    assert ("gridpos" in errors, "absolut" in errors, '"no"' in errors) == (True, True, True)


@pytest.mark.long
def test_every_panel_annotation_and_variable_finds_data_from_the_demo(lab, tmp_path):
    port = free_port()
    prometheus = lab.prometheus(port)
    options = ("--http-port", port, "--mqtt-port", 0, "--remote-write", prometheus.write_url, "--fault", "open:lna_2")
    lab.run(*GROUNDSTATION, "demo", "--state-dir", tmp_path / "demo", "--speed", 15, *options)
    [source] = yaml.safe_load((ROOT / "services/grafana/provisioning/datasources/groundstation.yml").read_text())[
        "datasources"
    ]
    values = {"$station": "demo", "$satellite": "pansat", "$sensor": ".*", "$__rate_interval": "20s"}

    def has_data(expression):
        for variable, value in values.items():
            expression = expression.replace(variable, value)
        if found := re.fullmatch(r"label_values\((.*), (\w+)\)", expression):
            return prometheus.api(f"label/{found[2]}/values", **{"match[]": found[1]})
        back_s, step_s = (8 * 86_400, 120) if "recorded" in expression else (200, 1)
        return prometheus.api(
            "query_range", query=expression, start=time.time() - back_s, end=time.time(), step=step_s
        )["result"]

    for text in DASHBOARDS.values():
        board = json.loads(text)
        queries = [target["expr"] for panel in board["panels"] for target in panel["targets"]]
        for each in board["annotations"]["list"]:
            assert (each["expr"], each["step"]) == (each["target"]["expr"], each["target"]["interval"])
            queries.append(each["expr"])
        queries += [each["query"] for each in board["templating"]["list"]]
        # Only our own modem measures margins: test_signal_demo.py tries those queries.
        for query in (each for each in queries if not re.search("measured_margin|shortfall", each)):
            print(query)
            eventually(lambda query=query: has_data(query), 90)
        assert {panel["datasource"]["uid"] for panel in board["panels"]} == {source["uid"]}
    assert not has_data("groundstation_slant_range_metres")
    eventually(lambda: prometheus.query('ALERTS{alertname="SatelliteTemperature", subject="lna_2"}'))


def test_the_alert_rules_pass_their_cases_and_name_real_metrics():
    folder = ROOT / "services/prometheus"
    for arguments in (("check", "config", "prometheus.yml"), ("test", "rules", "groundstation.rules.test.yml")):
        done = subprocess.run([need("promtool"), *arguments], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
    rules = (folder / "groundstation.rules.yml").read_text()
    assert set(re.findall(PREFIX + r"(\w+)", rules)) <= set(METRICS)
    cases = (folder / "groundstation.rules.test.yml").read_text()
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", cases))


@pytest.mark.long
def test_an_alert_goes_from_the_station_through_prometheus_and_alertmanager_to_a_receiver(lab, tmp_path):
    told = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            told.extend(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"])
            self.send_response(200)
            self.end_headers()

    server = lab.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Receiver))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    lab.callback(server.shutdown)
    shipped = (ROOT / "services/alertmanager/alertmanager.yml").read_text()
    config = re.sub(r"# (webhook_configs|  - url)", r"\1", shipped).replace(":8080", f":{server.server_port}")
    (tmp_path / "alertmanager.yml").write_text(config)
    port, http_port = free_port(), free_port()
    options = (f"--web.listen-address=127.0.0.1:{port}", "--cluster.listen-address=", f"--storage.path={tmp_path}")
    lab.run(need("prometheus-alertmanager"), f"--config.file={tmp_path}/alertmanager.yml", *options, port=port)
    lab.prometheus(http_port, alertmanager_port=port)
    options = ("--http-port", http_port, "--mqtt-port", 0, "--speed", 5, "--fault", "open:lna_2")
    lab.run(*GROUNDSTATION, "demo", "--state-dir", tmp_path / "demo", *options)
    eventually(lambda: any(each["labels"].get("subject") == "lna_2" for each in told), 90)
