"""Find out which of scikit-learn's tools is calling, where it offers no other way to know."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any


def callers(*modules: str) -> Iterator[Mapping[str, Any]]:
    """Yield the variables of each running call into one of the modules, innermost first.

    This may add a message, or avert an error. No other result may depend on it, so that nothing
    is computed wrongly if scikit-learn renames a module or a variable.
    """
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") in modules:
            yield frame.f_locals
        frame = frame.f_back
