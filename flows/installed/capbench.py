"""Test supercapacitors by their C/R slope. The names are those of `flows.api`."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING


def _refuse_hidden_packages() -> None:
    """capbench's own packages have common names, and a script's folder is searched first."""
    for package in ("bench", "drivers", "flows"):
        origin = Path(getattr(find_spec(package), "origin", None) or package)
        beside = origin.absolute().parent.with_name("flows")
        if origin.name != "__init__.py" or not (beside / "installed" / "__init__.py").is_file():
            raise ImportError(
                f"{origin} hides capbench's package `{package}`; rename it, or work in a folder "
                "that does not hold it"
            )


_refuse_hidden_packages()

if TYPE_CHECKING:
    from flows.api import *  # noqa: F403
else:  # Loaded at first use, so that the command starts quickly.

    def __getattr__(name: str) -> object:
        if name != "__all__" and (name.startswith("_") or name not in __dir__()):
            raise AttributeError(f"module 'capbench' has no attribute {name!r}")
        return getattr(import_module("flows.api"), name)

    def __dir__() -> list[str]:
        return import_module("flows.api").__all__
