"""Plain HTML for a notebook's display. Every text is escaped."""

from collections.abc import Iterable, Sequence
from html import escape


def paragraphs(texts: Iterable[str], tag: str = "p") -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    body = "".join(f"<tr>{paragraphs(row, 'td')}</tr>" for row in rows)
    return (
        f"<table><thead><tr>{paragraphs(headings, 'th')}</tr></thead><tbody>{body}</tbody></table>"
    )
