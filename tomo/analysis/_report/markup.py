"""Figures, notes and tables as HTML. All text is escaped here."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from tomo._core.errors import TomoError, TomoWarning


def attempt(description: str, make: Callable[[], Figure | str], said: set[str]) -> str:
    """A figure or a piece of HTML under the warnings not yet `said`, or why there is none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TomoWarning)
        try:
            made = make()
        except TomoError as error:
            return note(f"{description}: not shown. {error}")
    notes = dict.fromkeys(str(w.message) for w in caught if w.category is TomoWarning)
    new = [note(text) for text in notes if text not in said]
    said.update(notes)
    return "".join(new) + (made if isinstance(made, str) else image(description, made))


def image(description: str, figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=110)
    source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return f'<img alt="{escape(description)}" src="{source}">\n'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>\n"


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>\n'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    return f"<table>{line('th', header)}{''.join(line('td', row) for row in rows)}</table>"
