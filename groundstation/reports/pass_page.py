"""A pass report as one self-contained HTML file."""

from base64 import b64encode
from html import escape

from groundstation.mission.model import Mission
from groundstation.orbit.site import Horizon
from groundstation.reports import plots, signal_plots
from groundstation.reports.pass_report import ReportData, Rows, headline, tables

_STYLE = """body { font: 15px/1.4 system-ui, sans-serif; max-width: 70em; margin: 1em auto; padding: 0 1em }
img { max-width: 100% } th, td { text-align: left; padding: .15em 1.5em .15em 0; border-bottom: 1px solid #ccc }
table { border-collapse: collapse }"""


def pass_page(gathered: ReportData, mission: Mission, horizon: Horizon) -> str:
    title, *lines = headline(gathered.report)
    figures = {"The pass": plots.pass_figure("", gathered.points, horizon, heard=gathered.frame_times)}
    if gathered.signal.readings:
        figures["Measured margin"] = signal_plots.margin_figure(gathered.points, horizon, gathered.signal.readings)
    if gathered.signal.waterfall:
        figures["Waterfall"] = signal_plots.waterfall_figure(gathered.signal)
    if sensors := [each.sensor for each in gathered.report.temperatures]:
        figures["Temperatures"] = plots.telemetry_figure(
            "Temperatures received in this pass", mission, gathered.samples, sensors
        )
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        f'<meta name="viewport" content="width=device-width"><style>{_STYLE}</style><h1>{escape(title)}</h1>',
        *(f"<p>{escape(line)}</p>" for line in lines),
        *(
            f'<img alt="{alt}" src="data:image/png;base64,{b64encode(plots.as_png(each)).decode()}">'
            for alt, each in figures.items()
        ),
        *(f"<h2>{escape(heading)}</h2>{_table(rows)}" for heading, rows in tables(gathered.report).items()),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _table(rows: Rows) -> str:
    def line(cells: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    headings, *body = rows
    if not body:
        return "<p>None.</p>"
    return f"<table>{line(headings, 'th')}{''.join(line(row, 'td') for row in body)}</table>"
