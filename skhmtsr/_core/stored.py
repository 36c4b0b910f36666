"""The register of classes that a model file may hold."""

from collections.abc import Callable
from typing import Any, TypeVar

C = TypeVar("C", bound=type)

CLASSES: dict[str, type] = {}


def stored(name: str) -> Callable[[C], C]:
    """Register a class under the name it has in model files.

    The name and the instance's attributes are part of the file format; the module is not.
    """

    def register(cls: C) -> C:
        CLASSES[name] = cls
        return cls

    return register


class Cache(dict[Any, Any]):
    """Values that can be computed again. A cache is empty once pickled, copied or saved."""

    def __reduce__(self) -> tuple[Any, ...]:
        return (Cache, ())

    def get_or(self, key: Any, make: Callable[[], Any]) -> Any:
        """Return the value kept under ``key``, making it first if need be."""
        if key not in self:
            self[key] = make()
        return self[key]
