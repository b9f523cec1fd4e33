"""Which build of essplan this is. Two checkouts of one version may give different answers."""

import hashlib
from functools import cache
from pathlib import Path

import essplan
from essplan import _core


def build_name() -> str:
    """The same on every machine that built the same sources."""
    return f"{essplan.__version__}+{_digest(Path(essplan.__file__).parent)}"


@cache
def _digest(package: Path) -> str:
    digest = hashlib.sha256(_core.source_digest().encode())
    for path in sorted(path for suffix in ("py", "html", "css") for path in package.rglob(f"*.{suffix}")):
        text = path.read_bytes()
        digest.update(f"{path.relative_to(package).as_posix()} {len(text)};".encode() + text)
    return digest.hexdigest()[:12]
