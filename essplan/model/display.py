"""A result as text, HTML or a DataFrame. The package fills this in, since the model knows no report."""

from collections.abc import Callable
from typing import Any

renderers: dict[str, Callable[..., Any]] = {}  # "text", "html", "table" and "area"
