"""Name ``PerFrame`` when a Pipeline is about to give utterances to a step that wants a table.

NumPy would fail in that step with "setting an array element with a sequence", and lets no item
put its own message there.
"""

from typing import Any

from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from skhmtsr._core.callers import callers

# The packages of scikit-learn whose estimators all take a table, and pass X on to no other.
_TABULAR = {
    *("cluster", "decomposition", "discriminant_analysis", "feature_selection", "impute"),
    *("kernel_approximation", "linear_model", "manifold", "mixture", "naive_bayes", "neighbors"),
    *("neural_network", "preprocessing", "random_projection", "svm", "tree"),
}


def used_steps(pipeline: Pipeline) -> list[Any]:
    """Return a Pipeline's estimators, without the steps that are switched off."""
    return [step for _, step in pipeline.steps if step not in (None, "passthrough")]


def _next_step(step: Any) -> Any:
    """Return what the running Pipeline will hand this step's output to, if there is one."""
    for caller in (variables.get("self") for variables in callers("sklearn.pipeline")):
        if isinstance(caller, FeatureUnion):
            return caller if any(step is part for _, part in caller.transformer_list) else None
        if isinstance(caller, Pipeline) and caller is not step:
            steps = used_steps(caller)
            place = next((i for i, other in enumerate(steps) if other is step), None)
            if place is None:
                return None
            if place + 1 < len(steps):
                return steps[place + 1]
            step = caller
    return None


def check_next_step(step: Any) -> None:
    """Refuse a Pipeline in which this step's utterances go to a step that cannot take them."""
    after = _next_step(step)
    while isinstance(after, Pipeline):
        after = next(iter(used_steps(after)), None)
    name, (library, package, *_) = type(after).__name__, f"{type(after).__module__}.".split(".")
    if isinstance(after, FeatureUnion):
        if any(step is inner for inner in members(after)):
            raise ValueError(
                "FeatureUnion joins the columns of tables, but each utterance is a matrix of "
                "frames. Write PerFrame(FeatureUnion(...)) to join them frame by frame."
            )
    elif library == "sklearn" and package in _TABULAR and type(after) is not FunctionTransformer:
        remedy = f"Write PerFrame({name}(...)) to apply it to the frames"
        if not hasattr(after, "transform"):
            remedy = "Use a model of skhmtsr, or pool the frames with a FunctionTransformer"
        raise ValueError(
            f"{name} takes one row of numbers per sample, but {type(step).__name__} gives a "
            f"matrix of frames per utterance. {remedy}."
        )


def members(transformer: Any) -> list[Any]:
    """Return a transformer, and all that lie inside its Pipelines and FeatureUnions."""
    inside = used_steps(transformer) if isinstance(transformer, Pipeline) else []
    if isinstance(transformer, FeatureUnion):
        inside = [part for _, part in transformer.transformer_list]
    return [transformer, *(inner for part in inside for inner in members(part))]
