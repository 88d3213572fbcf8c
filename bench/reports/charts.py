"""Charts, described in the lab's terms and turned into Plotly's JSON.

Every string here is plain text: markup in a name, title or label is shown as it was typed. The
JSON is built directly, because Plotly's Python objects take longer to validate a batch than the
rest of its report takes to write.
"""

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

INK, GREY, GRID = "#1d2733", "#6b7684", "#e6e9ed"
BLUE, GREEN, AMBER, RED, PURPLE = "#1f5f9f", "#1b7a4b", "#a86400", "#b92d2b", "#7a3e9d"
PALETTE = (BLUE, "#d0711c", GREEN, PURPLE, "#1a8d9c", "#b04a78", "#7c6a1e", GREY)
"""Series without a colour take these in turn."""

Values = Iterable[float | str | datetime | None]
"""A list, array or column. None and NaN leave a gap in a line."""

Style = Literal["markers", "line", "dashed", "line+markers", "steps"]
_MODES = {"markers": "markers", "line+markers": "lines+markers"}


@dataclass(frozen=True)
class Axis:
    """`title` names the unit, as in `τ (s)`. `span` fixes the ends, in the data's own units.

    `ticks` are words to show at 1, 2, 3… in place of the numbers.
    """

    title: str
    kind: Literal["linear", "log", "date"] = "linear"
    span: tuple[float, float] | None = None
    ticks: Sequence[str] = ()


@dataclass(frozen=True)
class Series:
    """Points or a line. Series of one name share a legend entry; an empty name has none.

    `labels` show on hover: one a point, or one for all. `symbol` names a Plotly marker.
    """

    name: str
    x: Values
    y: Values
    style: Style = "line+markers"
    colour: str | None = None
    symbol: str = "circle"
    size: float = 6
    labels: Iterable[str | None] | None = None
    error_y: Values | None = None
    opacity: float = 1.0


@dataclass(frozen=True)
class Band:
    """The shaded area between two lines."""

    name: str
    x: Values
    low: Values
    high: Values
    colour: str = BLUE


@dataclass(frozen=True)
class Rule:
    """A labelled line right across the chart, where `axis` has `value`."""

    axis: Literal["x", "y"]
    value: float | datetime
    label: str = ""
    colour: str = GREY


@dataclass(frozen=True)
class Chart:
    """One plot. Neighbouring charts sit two abreast unless they are `wide`."""

    title: str
    x: Axis
    y: Axis
    series: Iterable[Series | Band]
    rules: Iterable[Rule] = ()
    caption: str = ""
    wide: bool = False
    height_px: int = 290

    def figure(self) -> dict[str, Any]:
        """Plotly's `data` and `layout`."""
        data = _traces(self.series)
        rules = list(self.rules)
        layout = _layout(self, rules, data)
        return {"data": data + _headroom(data, rules), "layout": layout}


def limit_rules(low: float | None, high: float | None) -> list[Rule]:
    """A line at each end that a specification has."""
    ends = (("min", low), ("max", high))
    return [Rule("y", end, f"{word} {end:.12g}", RED) for word, end in ends if end is not None]


def _text(text: str) -> str:
    """Plotly reads some tags and entities in every string, and fills `%{…}` in some."""
    return html.escape(text, quote=False).replace("%{", "%&#123;").replace("\n", "<br>")


def _value(value: float | str | datetime | None) -> float | str | None:
    if value is None or value != value:  # NaN and pandas' NaT
        return None
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC) if value.tzinfo else value:%Y-%m-%d %H:%M:%S}"
    return float(f"{value:.8g}") if math.isfinite(value) else None


def _values(values: Values) -> list[float | str | None]:
    return [_value(value) for value in values]


def _traces(series: Iterable[Series | Band]) -> list[dict[str, Any]]:
    colours: dict[str, str] = {}
    traces = []
    for item in series:
        first = item.name not in colours
        colours.setdefault(item.name, PALETTE[len(colours) % len(PALETTE)])
        colour = item.colour or colours[item.name]
        trace = _band(item) if isinstance(item, Band) else _series(item, colour)
        name = _text(item.name)
        traces.append(
            trace | {"name": name, "legendgroup": name, "showlegend": first and bool(name)}
        )
    return traces


def _band(band: Band) -> dict[str, Any]:
    x = _values(band.x)
    return {
        "x": x + x[::-1],
        "y": _values(band.high) + _values(band.low)[::-1],
        "mode": "lines",
        "fill": "toself",
        "fillcolor": band.colour,
        "opacity": 0.15,
        "line": {"width": 1, "color": band.colour},
        "hoverinfo": "skip",
    }


def _series(series: Series, colour: str) -> dict[str, Any]:
    trace: dict[str, Any] = {
        "x": _values(series.x),
        "y": _values(series.y),
        "opacity": series.opacity,
        "marker": {"color": colour, "size": series.size, "symbol": series.symbol},
        "hoverinfo": "x+y+name" if series.name else "x+y",
        "mode": _MODES.get(series.style, "lines"),
        "line": {
            "color": colour,
            "width": 1.3,
            "dash": "4px,3px" if series.style == "dashed" else "solid",
            "shape": "hvh" if series.style == "steps" else "linear",
        },
    }
    if series.labels is not None:
        labels = series.labels
        trace["hovertext"] = (
            _text(labels) if isinstance(labels, str) else [_text(label or "") for label in labels]
        )
        trace["hoverinfo"] = "x+y+text"
    if series.error_y is not None:
        errors = _values(series.error_y)
        trace["error_y"] = {"array": errors, "color": colour, "thickness": 1, "width": 0}
    return trace


def _axis(axis: Axis, values: Iterable[object]) -> dict[str, Any]:
    layout: dict[str, Any] = {
        "title": {"text": _text(axis.title), "standoff": 6},
        "type": axis.kind,
        "automargin": True,
        "gridcolor": GRID,
        "linecolor": "#aab2bc",
        "showline": True,
        "zeroline": False,
        "exponentformat": "power",
        "minexponent": 4,
    }
    if axis.kind == "log":
        layout |= {"minorloglabels": "complete", "tickformat": "~g"}
        positive = [value for value in values if isinstance(value, float) and value > 0] or [1.0]
        # Plotly's own choice of labels collides on paper: keep to 1, 2, 5, or to whole decades.
        if 5 <= (ratio := max(positive) / min(positive)) <= 1e6:
            layout["dtick"] = "D2" if ratio < 90 else 1
    if axis.kind == "date":
        # Short upright labels: slanted ones make Plotly's margins hunt on a narrow chart.
        months = {"dtickrange": ["M1", "M11"], "value": "%b\n%Y"}
        layout |= {"tickangle": 0, "automargin": False, "tickformatstops": [months]}
    if axis.ticks:
        count = len(axis.ticks)
        words = [_text(word if len(word) <= 14 else f"…{word[-12:]}") for word in axis.ticks]
        layout |= {"tickvals": list(range(1, count + 1)), "ticktext": words}
        layout["range"] = [0.5, count + 0.5]
    if axis.span:
        layout["range"] = [math.log10(end) if axis.kind == "log" else end for end in axis.span]
    return layout


def _rule(rule: Rule) -> dict[str, Any]:
    across, other = rule.axis, "y" if rule.axis == "x" else "x"
    return {
        "type": "line",
        f"{across}0": _value(rule.value),
        f"{across}1": _value(rule.value),
        f"{other}ref": "paper",
        f"{other}0": 0,
        f"{other}1": 1,
        "layer": "above",
        "line": {"color": rule.colour, "width": 1, "dash": "6px,3px"},
        "label": {
            "text": _text(rule.label),
            "textposition": "end" if across == "y" else "start",
            "font": {"size": 10, "color": rule.colour},
            "xanchor": "right" if across == "y" else "left",
            "yanchor": "bottom" if across == "y" else "top",
            "textangle": 0 if across == "y" else -90,
        },
    }


def _headroom(data: list[dict[str, Any]], rules: list[Rule]) -> list[dict[str, Any]]:
    """An unseen marker on each level, or Plotly puts the outermost on the frame, unlabelled."""
    x = next((x for trace in data for x in trace["x"] if x is not None), None)
    levels = [_value(rule.value) for rule in rules if rule.axis == "y"]
    unseen = {"mode": "markers", "opacity": 0, "hoverinfo": "skip", "showlegend": False}
    return [unseen | {"x": [x] * len(levels), "y": levels, "marker": {"size": 8}}] if levels else []


def _layout(chart: Chart, rules: list[Rule], data: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "height": chart.height_px,
        "margin": {"l": 52, "r": 10, "t": 14, "b": 40},
        "font": {"family": "system-ui, 'Segoe UI', Roboto, sans-serif", "size": 11, "color": INK},
        "xaxis": _axis(chart.x, (x for trace in data for x in trace["x"])),
        "yaxis": _axis(chart.y, (y for trace in data for y in trace["y"])),
        "shapes": [_rule(rule) for rule in rules],
        "showlegend": any(trace["showlegend"] for trace in data),
        "legend": {"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom", "tracegroupgap": 0},
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
    }
