"""Temporal graph patterns by timed automata, on Spark or in one process."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from timedmotif.api import TemporalGraph as TemporalGraph
    from timedmotif.api import explain as explain
    from timedmotif.builders import Automaton as Automaton
    from timedmotif.builders import Pattern as Pattern
    from timedmotif.builders import Query as Query
    from timedmotif.errors import TimedMotifError as TimedMotifError
    from timedmotif.incremental.checkpoint import Checkpoint as Checkpoint
    from timedmotif.spark.session.provider import get_session as get_session

__version__ = "0.1.0"

# Names load on first use, so that importing the package starts nothing.
_MODULES = {
    "Automaton": "builders",
    "Checkpoint": "incremental.checkpoint",
    "Pattern": "builders",
    "Query": "builders",
    "TemporalGraph": "api",
    "TimedMotifError": "errors",
    "explain": "api",
    "get_session": "spark.session.provider",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
