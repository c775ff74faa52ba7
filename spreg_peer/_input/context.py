"""The local values and functions that a formula may use."""

import copy
import pkgutil
from collections import ChainMap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from spreg_peer._messages import Note, emit, listed, outside_caller
from spreg_peer._stored.plain import record


def callers_names(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """``context``, or else the names that the calling code can see, less formulaic's own."""
    if context is not None:
        return context
    from formulaic.transforms import TRANSFORMS

    frame = outside_caller()[0]
    seen = ChainMap(frame.f_locals, frame.f_globals) if frame else {}
    # A stray `C = 3` or `from math import log` must not change what a formula means.
    return {name: value for name, value in seen.items() if name not in TRANSFORMS}


@record("context")
@dataclass(frozen=True)
class Context:
    """The local names that a formula used, as they were at the fit."""

    values: dict[str, Any] = field(default_factory=dict)
    # In a pickle: modules and functions by their import path, and the names that were left out.
    imports: dict[str, str] = field(default_factory=dict)
    lost: tuple[str, ...] = ()

    @classmethod
    def of(cls, names: Iterable[str], local: Mapping[str, Any]) -> "Context":
        used = {name: local[name] for name in names}
        return cls({k: copy.deepcopy(v) if _is_plain(v) else v for k, v in used.items()})

    def resolved(self) -> dict[str, Any]:
        return self.values | {name: pkgutil.resolve_name(at) for name, at in self.imports.items()}

    def storable(self) -> "Context":
        """Without what a pickle of plain data cannot hold, and with a warning of that."""
        plain = {name: value for name, value in self.values.items() if _is_plain(value)}
        paths = {name: _import_path(self.values[name]) for name in self.values.keys() - plain}
        lost = sorted(name for name, path in paths.items() if path is None)
        if lost:
            text = (
                f"The formula uses {listed(lost)}, which a pickle cannot hold, so the loaded model "
                "cannot predict on new data. Define functions in a module that can be imported, "
                "or compute the column before the fit."
            )
            emit([Note(text)])
        imports = self.imports | {name: path for name, path in paths.items() if path}
        return Context(plain, imports, (*self.lost, *lost))


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict):
        return type(value) is dict and _is_plain(list(value.items()))
    if type(value) in (list, tuple, set, frozenset):
        return all(map(_is_plain, value))
    arrays = np.ndarray | pd.Series | pd.Index | pd.DataFrame | range
    return isinstance(value, arrays) or pd.api.types.is_scalar(value)


def _import_path(value: Any) -> str | None:
    """Where another process would find a module or function."""
    if isinstance(value, ModuleType):
        path = value.__name__
    else:
        module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", "")
        path = f"{module}:{getattr(value, '__qualname__', getattr(value, '__name__', ''))}"
    try:
        found = not path.startswith("__main__") and pkgutil.resolve_name(path) is value
    except (ValueError, ImportError, AttributeError):
        return None
    return path if found else None
