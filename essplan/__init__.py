"""Find what a distribution grid needs: a setting, a contract, a cable or a battery, where and when.

The names listed here are the public interface; all other modules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from essplan.model.display import renderers as _renderers

if TYPE_CHECKING:
    from essplan.api import *  # noqa: F403

__version__ = "0.2.0"

_renderers["text"] = lambda result: import_module("essplan.report.summary").summary(result)
_renderers["html"] = lambda result: import_module("essplan.report.page").notebook_html(result)
_renderers["area"] = lambda result: import_module("essplan.report.area_summary").summary(result)
_renderers["table"] = lambda result, name: import_module("essplan.io.result_frames").frame(result, name)


# Names load on first use, so that `essplan --help` does not wait for NumPy.
def __getattr__(name: str) -> object:
    if name == "__all__" or not name.startswith("_"):
        if import_module("essplan._core").__file__ is None:  # only its folder of type stubs
            raise ImportError(
                "This is essplan's source folder, which hides the installed package. Run Python from another "
                "folder, or install with: pip install --editable ."
            )
        api = import_module("essplan.api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'essplan' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*import_module("essplan.api").__all__, "__version__"]
