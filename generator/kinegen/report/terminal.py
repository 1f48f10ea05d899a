"""Tables and progress on the terminal. Text from users' files is never read as markup."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPED_WIDTH = 200


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> None:
    """The first `text_columns` are set to the left, and the rest, being numbers, to the right."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(table)


def print_footer(warnings: Iterable[str], paths: Mapping[str, Path]) -> None:
    """What ends a command's summary: its warnings, and the files that it wrote."""
    for message in warnings:
        print(f"warning: {message}")
    print()
    width = max(10, *map(len, paths))
    for kind, path in paths.items():
        print(f"{kind:<{width}} {path}")


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """A function to announce each stage with: a spinner on a terminal, else a line each on standard error."""
    console = Console(stderr=True)
    if console.is_terminal:
        with console.status("") as status:
            yield lambda stage: status.update(Text(stage))
    else:
        yield lambda stage: console.print(Text(stage), soft_wrap=True)


def duration(seconds: float) -> str:
    for unit, scale in (("ns", 1e-9), ("us", 1e-6), ("ms", 1e-3)):
        if seconds < 999.5 * scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds:.1f} s"
