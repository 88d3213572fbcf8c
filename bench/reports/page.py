"""An offline HTML page of titled charts and tables.

    chart = Chart("C(τ)", Axis("τ (s)", "log"), Axis("C (F)"), [Series("cell", taus_s, c_f)])
    table = Table(["τ (s)", "C (F)"], list(zip(taus_s, c_f)))
    html = render_page("A sweep", [Section("Curves", [chart, "A paragraph.", table])])
    write_page(Path("sweep.html"), html)

Pass plain text everywhere: it is escaped here. `Chart` and its parts are in `charts`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from itertools import groupby
from numbers import Real
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from bench.core.disk import write_whole
from bench.errors import InputError, StoreError
from bench.reports.charts import Chart
from bench.reports.wording import moment, number, visible

PLOTLY_FILE = "plotly.min.js"
SEARCH_PAGE = "search.html"


class NumberText(str):
    """A number that is already worded, such as `4.98 ± 0.02`. Its column aligns right."""


class OutOfLimits(NumberText):
    """A figure that lies beyond its limit."""


@dataclass(frozen=True)
class Link:
    """`page` is the name of a file beside this page, made by us and never by a user."""

    text: str
    page: str


@dataclass(frozen=True)
class Badge:
    """A verdict or a state, as a word. `tone` is good, warn, bad, error or plain."""

    text: str
    tone: str = "plain"


Value = str | float | Link | Badge | None
"""What a table's cell or a fact may be. None shows as a dash, a float to four figures."""


@dataclass(frozen=True)
class Table:
    """`notes` has a line for each row, shown under it where it is not empty."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Value]]
    caption: str = ""
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls, columns: Mapping[str, Sequence[Value]], caption: str = "", notes: Sequence[str] = ()
    ) -> "Table":
        """A table of these columns by heading, less those that hold nothing."""
        kept = {name: own for name, own in columns.items() if any(v is not None for v in own)}
        return cls(list(kept), list(zip(*kept.values(), strict=True)), caption, notes)

    @property
    def numeric(self) -> list[bool]:
        return [
            any(isinstance(row[column], Real | NumberText) for row in self.rows)
            for column in range(len(self.headings))
        ]


@dataclass(frozen=True)
class Facts:
    """Names and values in a grid. `large` makes them the page's headline figures."""

    items: Sequence[tuple[str, Value]]
    large: bool = False


@dataclass(frozen=True)
class Notice:
    """Something that the reader must not miss. `tone` is as a badge's."""

    title: str
    text: str = ""
    tone: str = "warn"


@dataclass(frozen=True)
class Folded:
    """Detail that opens on a click, and is printed only if it is open."""

    title: str
    blocks: Sequence["Block"]
    open: bool = False


@dataclass(frozen=True)
class Verbatim:
    """Text whose lines and spaces are kept, such as a file's."""

    text: str


@dataclass(frozen=True)
class Signatures:
    """Blank lines to fill in on paper."""

    labels: Sequence[str]


@dataclass(frozen=True)
class CellSearch:
    """What a site's search box looks through. `search.js` says what each batch holds."""

    batches: Sequence[Mapping[str, object]]


Block = str | Chart | Table | Facts | Notice | Folded | Verbatim | Signatures | CellSearch | Link
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def render_page(
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    notices: Sequence[Notice] = (),
    menu: Sequence[Link] | None = None,
    stamp: str = "",
) -> str:
    """The page's HTML. Sections without blocks are left out.

    The titles of `notices` are repeated on each printed sheet. A page with a `menu` belongs to a
    site and loads `PLOTLY_FILE` from beside it; any other page holds all that it needs. `stamp` is
    written right across the page and each of its sheets.
    """
    sections = [section for section in sections if section.blocks]
    has_charts = any(_has_charts(section.blocks) for section in sections)
    return (
        _templates()
        .get_template("page.html")
        .render(
            title=title,
            subtitle=subtitle,
            sections=sections,
            notices=notices,
            menu=menu,
            stamp=stamp,
            written=moment(datetime.now(UTC)),
            has_charts=has_charts,
            search_page=SEARCH_PAGE,
            plotly_file=PLOTLY_FILE,
            plotly=plotly_js() if has_charts and menu is None else None,
        )
    )


def overprinted(html: str, stamp: str, notice: Notice) -> str:
    """A finished page, with a stamp across it and a notice above it."""
    mark = _templates().get_template("overprint.html").render(stamp=stamp, notices=[notice])
    return html.replace("<main>", mark, 1)


def write_page(path: Path, html: str) -> None:
    """Write a page whole or not at all, making its folder if need be."""
    if path.is_dir():
        raise InputError.at(path, "is a folder; give the name of an HTML file")
    try:
        write_whole(path, html.encode("utf-8", "replace"))
    except (FileExistsError, NotADirectoryError):
        raise InputError.at(path, "a file is where its folder should be; choose another") from None
    except OSError as error:
        raise StoreError(f"{path}: could not write the page: {error.strerror}") from error


@cache
def plotly_js() -> str:
    """The copy of plotly.js that the plotly package ships."""
    return (files("plotly") / "package_data" / PLOTLY_FILE).read_text(encoding="utf-8")


def _has_charts(blocks: Sequence[Block]) -> bool:
    return any(
        isinstance(block, Chart) or (isinstance(block, Folded) and _has_charts(block.blocks))
        for block in blocks
    )


def _kind(value: object) -> str:
    return type(value).__name__


def _shown(value: object) -> object:
    """Every value passes through here on its way into a template."""
    if hasattr(value, "__html__"):
        return value
    if value is None or isinstance(value, Real):
        return number(None if value is None else float(value), whole=isinstance(value, int))
    return visible(str(value))


def _css_string(text: str) -> str:
    return "".join(c if c.isalnum() or c == " " else f"\\{ord(c):06x} " for c in visible(text))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("bench.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["kind"] = _kind
    environment.filters["css_string"] = _css_string
    environment.filters["by_kind"] = lambda blocks: [
        (kind, list(group)) for kind, group in groupby(blocks, _kind)
    ]
    environment.globals["software"] = version("capbench")
    return environment
