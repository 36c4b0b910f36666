"""Cloning and parameters for estimators that may start from a fitted model."""

import copy
from typing import Any, ClassVar, Self

from sklearn.base import BaseEstimator

from skhmtsr._estimators.base.pipelines import is_fitted


class KeepsFitted(BaseEstimator):
    """An estimator with a parameter that may hold a fitted model, which is then left alone."""

    _starting_point: ClassVar[str | None] = None

    def __sklearn_clone__(self) -> Self:
        name = self._starting_point
        if not (name and is_fitted(getattr(self, name))):
            return super().__sklearn_clone__()
        bare = copy.copy(self)
        setattr(bare, name, None)
        twin = super(KeepsFitted, bare).__sklearn_clone__()
        setattr(twin, name, getattr(self, name))
        return twin

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Get parameters. Those of a model that was already fitted when given are left out."""
        params, name = super().get_params(deep), self._starting_point
        if deep and name and is_fitted(params[name]):
            return {key: v for key, v in params.items() if not key.startswith(f"{name}__")}
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of a model that was already fitted when given are refused."""
        name = self._starting_point
        nested = [key for key in params if key.startswith(f"{name}__")]
        if name and nested and is_fitted(params.get(name, getattr(self, name))):
            raise ValueError(
                f"Cannot set {nested[0]}: {name} is already fitted, so {type(self).__name__} "
                f"starts from it and never trains or changes it. Pass an unfitted {name} instead, "
                "or give a search setting by its own name, as in set_params(beam=200)."
            )
        return super().set_params(**params)
