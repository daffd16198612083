"""The report: one self-contained, printable HTML file."""

import json
import re
from collections.abc import Sequence
from dataclasses import astuple
from importlib.metadata import version
from pathlib import Path

from twin.engine.results import Alert, Cleaning, Results
from twin.engine.twin import Twin
from twin.engine.work import Done, Job, rank
from twin.plant import Plant
from twin.report.display import display
from twin.report.findings import counted, local_time
from twin.report.jobs import line
from twin.report.markup import Markup, element, join, plain_text, table
from twin.report.section import FLEET_HEADINGS, UNKNOWN, LoggedWork, Section, prose, section
from twin.report.tally import Tally

MOST_CHARTED, CHART_BYTES, MOST_JOBS, MOST_BUDGETS = 10, 3_000_000, 50, 50
STATIC = Path(__file__).parent / "static"  # the page uses these too
_SCRIPTS = ("dom.js", "format.js", "ticks.js", "plot.js", "charts.js", "report.js")
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"


class Report:
    """Give it each asset's blocks in order, finish the asset, then write. It can be pickled at any point."""

    def __init__(self, plant: Plant) -> None:
        self._name, self._display = plant.path.name, display(plant)
        self._wording = plant.wording
        self.remarks: list[str] = []  # on where the results came from
        self._with_budgets = len(plant.assets) <= MOST_BUDGETS  # each builds the model several times
        self._buckets = 1000 if len(plant.assets) <= MOST_CHARTED else 400
        self._tallies: dict[str, Tally] = {}
        self._sections: dict[str, Section] = {}

    def add(self, results: Results, as_means: bool = False) -> None:
        """With `as_means`, the rows only stand in for steps of which hourly means are left."""
        if results.asset not in self._tallies:
            self._tallies[results.asset] = Tally(results, self._buckets)
        self._tallies[results.asset].add(results, as_means)

    def add_events(self, asset: str, alerts: Sequence[Alert], cleanings: Sequence[Cleaning]) -> None:
        """Those that its blocks did not carry, in order."""
        if asset in self._tallies:
            self._tallies[asset].add_events(alerts, cleanings)

    def finish(self, twin: Twin, logged: Sequence[LoggedWork] = ()) -> None:
        self._sections[twin.asset] = section(twin, self._tallies.pop(twin.asset, None), logged, self._with_budgets)
        self._drop_charts()

    def merge(self, other: "Report") -> None:
        """Take over the assets of another report. One that is in both is taken from the other."""
        self._tallies |= other._tallies
        self._sections |= other._sections
        self._drop_charts()

    @property
    def is_empty(self) -> bool:
        return not any(part.span for part in self._sections.values())

    def write(self, path: Path | str, data_summary: Sequence[str] = ()) -> None:
        """`data_summary` are sentences on how the history files were read."""
        Path(path).write_bytes(self.as_html(data_summary))

    def as_text(self) -> str:
        """The findings on the worst assets, for the body of a mail."""
        sections = self._worst_first()
        parts = ["\n- ".join([part.title, *map(plain_text, part.findings)]) for part in sections[:MOST_CHARTED]]
        return "\n\n".join([_headline(sections), *parts, "The attached report has the rest, and the charts."])

    def as_html(self, data_summary: Sequence[str] = ()) -> bytes:
        sections = self._worst_first()
        charts = ",".join(part.charts for part in sections)
        data = f'{{"display":{json.dumps(self._display, default=vars)},"charts":[{charts}]}}'
        head = [
            Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
            Markup(f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'),
            element("title", f"heat-twin report: {self._name}"),
            element("style", *(Markup(_read(STATIC / name)) for name in ("base.css", "report.css"))),
        ]
        own_script = re.sub(r"^import .*$|^export ", "", "".join(_read(STATIC / x) for x in _SCRIPTS), flags=re.M)
        body = [
            element("main", *self._contents(sections, [*data_summary, *self.remarks])),
            element("script", Markup(data.replace("<", "\\u003c")), type="application/json", id="data"),
            element("script", Markup(own_script), type="module"),
        ]
        page = element("html", element("head", *head), element("body", *body), lang="en")
        return f"<!doctype html>{page}".encode(errors="replace")

    def _worst_first(self) -> list[Section]:
        return sorted(self._sections.values(), key=lambda part: (part.order, part.title))

    def _drop_charts(self) -> None:
        """Keeps memory and the file small in a large fleet."""
        charted, size = [part for part in self._worst_first() if part.charts != "[]"], 0
        for place, part in enumerate(charted):
            size += len(part.charts)
            if place >= MOST_CHARTED or (place and size > CHART_BYTES):
                part.charts, part.details = "[]", part.brief_details

    def _contents(self, sections: Sequence[Section], data_summary: Sequence[str]) -> list[Markup]:
        zone, spans = self._display.timezone, [time for part in sections for time in part.span or ()]
        period = f"{local_time(min(spans), zone)} to {local_time(max(spans), zone)} ({zone}) · " if spans else ""
        links = [element("a", part.title, href=f"#asset-{place}") for place, part in enumerate(sections)]
        fleet = table(
            FLEET_HEADINGS,
            ([x, *part.figures] for x, part in zip(links, sections, strict=True)),
            numeric=range(2, len(FLEET_HEADINGS)),
        )
        return [
            element(
                "header",
                element("div", id="controls"),
                element("h1", f"Performance report: {self._name}"),
                element("p", f"{period}heat-twin {version('heat-twin')}", class_="muted"),
            ),
            element(
                "section",
                element("h2", "Findings"),
                element("p", _headline(sections), class_="lead"),
                *([fleet] if len(sections) > 1 else []),
                *(
                    join([element("h3", x), _list(part.findings, "findings")])
                    for x, part in zip(links, sections, strict=True)
                ),
                element(
                    "p", 'A figure after ± is one standard deviation, and "give or take" holds 90 %.', class_="muted"
                ),
            ),
            self._work(sections, links),
            *(_details(place, part) for place, part in enumerate(sections)),
            element("section", element("h2", "The history"), _list(data_summary)),
        ]

    def _work(self, sections: Sequence[Section], links: Sequence[Markup]) -> Markup:
        link_of = {job.asset: x for x, part in zip(links, sections, strict=True) for job in (*part.to_do, *part.done)}

        def row(job: Job | Done) -> list[str]:
            words = astuple(line(job).words)
            cells = [
                join([prose(main or UNKNOWN, self._wording), element("small", prose(below, self._wording))])
                for main, below in zip(words[::2], words[1::2], strict=True)
            ]
            when = element("small", self._wording.time(job.time) if isinstance(job, Done) else "")
            return [link_of[job.asset], join([job.title, when]), *cells]

        to_do = rank(job for part in sections for job in part.to_do)
        done = sorted((job for part in sections for job in part.done), key=lambda job: -job.time)
        lists: dict[str, Sequence[Job | Done]] = {"What would pay": to_do, "What work brought back": done}
        headings = ["Asset", "Work", "Gain a day", "Power", "Payback"]
        parts = [
            join([element("h3", title), table(headings, map(row, jobs[:MOST_JOBS]))])
            for title, jobs in lists.items()
            if jobs
        ]
        note = element("p", "At the loads and stops of the twin's last week. A range holds 90 %.", class_="muted")
        return element("section", element("h2", "Work"), *parts, note, id="work") if parts else Markup()


def _list(items: Sequence[str], style: str = "") -> Markup:
    return element("ul", *(element("li", item) for item in items), class_=style)


def _headline(sections: Sequence[Section]) -> str:
    urgent, unknown = sum(part.needs_attention for part in sections), sum(not part.judged for part in sections)
    who = "The unit" if len(sections) == 1 else f"{urgent} of {len(sections)} assets"
    sentences = [f"{who} ended the history with an open alert."] if urgent else []
    if unknown:
        sentences.append(f"For {counted(unknown, 'asset')} the history holds too little to judge.")
    return " ".join(sentences) or "No alert was open at the end of the history."


def _details(place: int, part: Section) -> Markup:
    charts = element("div", data_charts=str(place))
    if part.charts == "[]" and part.judged:
        charts = element(
            "p", "Only the worst assets have charts. A report of this one alone has its own.", class_="muted"
        )
    whole_page = "asset" if part.charts != "[]" else ""
    return element("section", element("h2", part.title), charts, part.details, id=f"asset-{place}", class_=whole_page)


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
