"""Writes a study as a table for people, as JSON or CSV for programs, or as a plot."""

import csv
import html
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from twin.engine.wording import Wording
from twin.equipment.protocol import Figure, Profile, Study
from twin.equipment.settings import nearest
from twin.errors import InputError
from twin.physics.fluids import ZERO_CELSIUS
from twin.report.spreadsheets import as_text
from twin.studies.rating import Rating
from twin.studies.sweep import Sweep

PROFILE_ROWS = 11
PLOT_SUFFIXES = (".html", ".htm")


def warn(warnings: Iterable[str], wording: Wording) -> None:
    for warning in warnings:
        print(f"warning: {wording.say(warning)}", file=sys.stderr)


def rating_text(title: str, rating: Rating, wording: Wording) -> str:
    profile = rating.profile
    curves = [wording.value(curve - ZERO_CELSIUS, "degC") for curve in profile.curves.values()]
    stride = max((len(profile.position) - 1) // (PROFILE_ROWS - 1), 1)
    shown = sorted({*range(0, len(profile.position), stride), len(profile.position) - 1})
    rows = [[f"{profile.position[i]:.2f}", *(_number(curve[i], "degC") for curve in curves)] for i in shown]
    limits = [Figure(name, limit - ZERO_CELSIUS, "degC") for name, limit in profile.limits.items()]
    sections = {
        "Operating point": _figures(rating.inputs, wording),
        "Results": _figures([*rating.results, *rating.details], wording),
        f"Temperatures in {wording.unit('degC')} by {profile.axis}": _table([["position", *profile.curves], *rows]),
        "Limits": _figures(limits, wording),
    }
    return "\n\n".join([title, *(f"{heading}\n{body}" for heading, body in sections.items() if body)])


def rating_json(asset: str, rating: Rating) -> str:
    profile, results = rating.profile, [*rating.results, *rating.details]
    return _json(
        asset=asset,
        inputs={figure.name: figure.value for figure in rating.inputs},
        results={figure.name: figure.value for figure in results},
        units={figure.name: figure.unit for figure in (*rating.inputs, *results)},
        profile={
            "axis": profile.axis,
            "position": profile.position.tolist(),
            "curves": {name: (curve - ZERO_CELSIUS).tolist() for name, curve in profile.curves.items()},
            "limits": {name: float(limit - ZERO_CELSIUS) for name, limit in profile.limits.items()},
        },
        warnings=list(rating.warnings),
    )


def size_text(title: str, study: Study, wording: Wording) -> str:
    return f"{title}\n\n{_figures(study.figures, wording)}"


def size_json(asset: str, study: Study) -> str:
    return _json(
        asset=asset,
        results={figure.name: float(figure.value) for figure in study.figures},
        units={figure.name: figure.unit for figure in study.figures},
        warnings=list(study.warnings),
    )


def chosen_columns(sweep: Sweep, names: Sequence[str]) -> list[str]:
    for name in names:
        if name not in sweep.units:
            raise InputError(f"--show {name!r}: no such result; {nearest(name, sweep.units)}")
    return [name for name in dict.fromkeys(names) if name != sweep.key] or list(sweep.headline)


def for_reader(sweep: Sweep, wording: Wording) -> Sweep:
    """The results in the reader's units. What was varied stays in the unit that it was given in."""
    units = {name: unit for name, unit in sweep.units.items() if name != sweep.key}
    rows = [{name: wording.value(value, units.get(name, "")) for name, value in row.items()} for row in sweep.rows]
    return sweep._replace(
        rows=rows, units={**sweep.units, **{name: wording.unit(unit) for name, unit in units.items()}}
    )


def sweep_text(title: str, sweep: Sweep, columns: Sequence[str]) -> str:
    rows = [[sweep.key, *columns], [sweep.units[name] for name in (sweep.key, *columns)]]
    for row in sweep.rows:
        swept = row[sweep.key]
        cells = (_number(float(row.get(name, math.nan)), sweep.units[name]) for name in columns)
        rows.append([swept if isinstance(swept, str) else f"{swept:.6g}", *cells])
    return f"{title}\n\n{_table(rows)}"


def sweep_json(asset: str, sweep: Sweep) -> str:
    return _json(asset=asset, vary=sweep.key, rows=list(sweep.rows), units=sweep.units, warnings=list(sweep.warnings))


def write_csv(path: Path, sweep: Sweep) -> None:
    """Every column, with its unit in the heading."""

    def cell(value: float | str) -> str:
        return as_text(value) if isinstance(value, str) else f"{value:.8g}"

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(cell(_label(name, unit)) for name, unit in sweep.units.items())
        writer.writerows([cell(row.get(name, "")) for name in sweep.units] for row in sweep.rows)


def check_destinations(plant: Path, plot: Path | None, table: Path | None = None) -> None:
    """Refuses a bad path before any work is done."""
    if plot and plot.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"--plot {plot}: expected a file name that ends in .html")
    for path in filter(None, (plot, table)):
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(f"cannot write {path}: expected a file in a folder that exists")
        if path.resolve() == plant.resolve():
            raise InputError(f"cannot write {path}: it is the plant file")


def plot_sweep(path: Path, title: str, sweep: Sweep, columns: Sequence[str]) -> None:
    """A panel for each result, so that each has its own scale."""
    from plotly.subplots import make_subplots

    across = min(len(columns), 2)
    down = math.ceil(len(columns) / across)
    figure = make_subplots(down, across, horizontal_spacing=0.12, vertical_spacing=0.3 / down)
    swept = [_plain(value) if isinstance(value := row[sweep.key], str) else value for row in sweep.rows]
    for index, name in enumerate(columns):
        place = {"row": index // across + 1, "col": index % across + 1}
        mode = "markers" if isinstance(swept[0], str) else "lines+markers"
        values = [row.get(name) for row in sweep.rows]
        figure.add_scatter(x=swept, y=values, name=_plain(name), mode=mode, marker_color="#1f6f9f", **place)
        figure.update_xaxes(title_text=_plain(_label(sweep.key, sweep.units[sweep.key])), **place)
        figure.update_yaxes(title_text=_plain(_label(name, sweep.units[name])), **place)
    _write_plot(path, title, figure.update_layout(showlegend=False, height=120 + 300 * down))


def plot_profile(path: Path, title: str, profile: Profile, wording: Wording) -> None:
    import plotly.graph_objects as go

    figure = go.Figure()
    for name, curve in profile.curves.items():
        figure.add_scatter(
            x=profile.position.tolist(),
            y=wording.value(curve - ZERO_CELSIUS, "degC").tolist(),
            name=_plain(name),
            mode="lines",
        )
    for name, limit in profile.limits.items():
        figure.add_scatter(
            x=[0, 1],
            y=[wording.value(limit - ZERO_CELSIUS, "degC")] * 2,
            name=_plain(name),
            mode="lines",
            line_dash="dash",
        )
    _write_plot(path, title, figure.update_layout(xaxis_title=_plain(profile.axis), yaxis_title=wording.unit("degC")))


def _write_plot(path: Path, title: str, figure: Any) -> None:
    figure.update_layout(title_text=_plain(title), template="plotly_white")
    config = {"displaylogo": False, "toImageButtonOptions": {"format": "svg"}}
    path.write_text(figure.to_html(include_plotlyjs=True, config=config), encoding="utf-8")


def _plain(text: str) -> str:
    """Plotly reads tags in its labels."""
    return html.escape(text, quote=False)


def _label(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _number(value: float, unit: str) -> str:
    """Temperatures to a hundredth of a degree, and the rest to four digits."""
    if not math.isfinite(value):
        return "-"
    if unit in ("degC", "K", "degF"):
        return f"{value:z.2f}"
    return f"{value:.0f}" if abs(value) >= 1000.0 else f"{value:z.4g}"


def _figures(figures: Sequence[Figure], wording: Wording) -> str:
    figures = [Figure(name, wording.value(value, unit), wording.unit(unit)) for name, value, unit in figures]
    width = max((len(figure.name) for figure in figures), default=0)
    return "\n".join(f"  {name:<{width}}  {_number(value, unit):>10}  {unit}".rstrip() for name, value, unit in figures)


def _table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("".join(f"  {cell:>{width}}" for cell, width in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def _json(**document: Any) -> str:
    def known(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: known(item) for key, item in value.items()}
        if isinstance(value, list):
            return [known(item) for item in value]
        if isinstance(value, float):
            return float(f"{value:.10g}") if math.isfinite(value) else None
        return value

    return json.dumps(known(document), indent=2)
