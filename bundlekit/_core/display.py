"""Named values, laid out for a terminal or a notebook."""

import html
from collections.abc import Mapping, Sequence


def as_text(rows: Mapping[str, object]) -> str:
    width = max(map(len, rows))
    return "\n".join(f"{name:>{width}}: {value}" for name, value in rows.items())


def as_html(title: str, rows: Mapping[str, object]) -> str:
    row = '<tr><th>{}</th><td style="text-align: left"><code>{}</code></td></tr>'
    cells = "".join(row.format(html.escape(name), html.escape(str(value))) for name, value in rows.items())
    return f"<table><caption>{html.escape(title)}</caption>{cells}</table>"


def listing(items: Sequence[str], most: int = 8) -> str:
    """The first few, as in a sentence."""
    *first, last = [*items[:most], *[f"{len(items) - most} more"] * (len(items) > most)]
    return f"{', '.join(first)} and {last}" if first else last
