"""Self-contained HTML reports, put together from a few kinds of block. All text is escaped."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from kinegen.files import bundled
from kinegen.version import VERSION


@dataclass(frozen=True)
class Headline:
    """The few figures that a reader came for, each as (label, value, remark)."""

    figures: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Facts:
    """Labelled values, one a line."""

    items: Sequence[tuple[str, object]]


@dataclass(frozen=True)
class Warnings:
    """An empty list is shown as "None"."""

    messages: Sequence[str]


@dataclass(frozen=True)
class Table:
    """The first `text_columns` are set to the left, and the rest to the right. Rows in `marked` stand out."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1
    marked: Sequence[int] = ()


@dataclass(frozen=True)
class Picture:
    """`source` is a data address, as `plots.embedded` gives."""

    source: str
    caption: str


Block = str | Headline | Facts | Warnings | Table | Picture
"""A string is a paragraph."""


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def render_page(title: str, sections: Iterable[Section], *, subtitle: str = "", signed: bool = False) -> str:
    """The whole page, which loads nothing from elsewhere. With `signed` it ends in lines to sign on."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(bundled("templates") / "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("page.html.jinja")
    return template.render(title=title, subtitle=subtitle, sections=list(sections), signed=signed, version=VERSION)
