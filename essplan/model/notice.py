"""A warning that a program can tell apart without reading its words."""

from collections.abc import Iterable
from typing import Self


class Notice(str):
    """The text of a warning, with a `code` for its kind and the `element` that it is about, if any.

    An element is a branch, such as "line 4", or "bus ID", or a study key, such as "economics.budget".
    """

    code: str
    element: str | None

    def __new__(cls, text: str, code: str = "other", element: str | None = None) -> Self:
        notice = super().__new__(cls, text)
        notice.code, notice.element = code, element
        return notice


def coded(texts: Iterable[str], code: str = "other") -> tuple[Notice, ...]:
    """Gives `code` to each text that has none of its own."""
    return tuple(text if isinstance(text, Notice) else Notice(text, code) for text in texts)
