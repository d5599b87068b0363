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


def listing(items: Sequence[str], total: int = 0) -> str:
    """The first few, as in a sentence. They may be only the first of a `total`."""
    shown = list(items[:8])
    if (more := max(total, len(items)) - len(shown)) > 0:
        shown.append(f"{more} more")
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
