"""The comparison classifiers by name. Each is a scikit-learn estimator.

Another installed package adds one through an entry point in the group `ecgswarm.models`, which names a class
or function that returns an estimator when called without arguments. A registered baseline serves too.
"""

import importlib.util
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from workers.errors import NotEnoughData, UserError, suggest
from workers.plugins.exits import forbid_exit
from workers.plugins.parts import Baseline
from workers.plugins.registry import list_parts

ENTRY_POINTS = "ecgswarm.models"

_BUILT_IN = {
    "dummy": "classical:make_dummy",
    "lda": "classical:make_lda",
    "random_forest": "classical:make_forest",
    "boosted_trees": "classical:make_boosted_trees",
    "logistic": "classical:make_logistic",
    "svm": "classical:make_svm",
    "dense": "dense:DenseNetwork",
    "one_against_all": "dense:OneAgainstAll",
    "takagi_sugeno": "takagi_sugeno:TakagiSugeno",
    "almmo": "almmo:ALMMo0",
    "cnn": "deep:Cnn",
    "cnn2d": "deep:FoldedCnn",
    "autoencoder": "deep:FrozenAutoencoder",
    "lstm": "deep:AttentionLstm",
    "neural_ode": "deep:NeuralOde",
}


class MissingExtra(NotEnoughData):
    """A model needs a package that is not installed. A grid names such a cell and skips it."""


def model_names() -> list[str]:
    added = entry_points(group=ENTRY_POINTS).names | set(list_parts(Baseline))
    return [*_BUILT_IN, *sorted(added - set(_BUILT_IN))]


def make_model(name: str, offered: Mapping[str, Any], demanded: Mapping[str, Any]) -> Any:
    """Build an unfitted estimator with those of `offered` that it takes, and with all of `demanded`."""
    estimator = _build(name)
    known = estimator.get_params()
    for key in demanded.keys() - known.keys():
        raise UserError(f"The model '{name}' has no parameter '{key}'. {suggest(key, known)}")
    estimator.set_params(**{key: value for key, value in offered.items() if key in known} | dict(demanded))
    return estimator


def _build(name: str) -> Any:
    if name in _BUILT_IN:
        if _BUILT_IN[name].startswith("deep:") and importlib.util.find_spec("torch") is None:
            raise MissingExtra(
                f"The model '{name}' needs PyTorch. Install the extra ecgswarm[deep]: "
                "in a checkout, run `make install-deep`."
            )
        return EntryPoint(name, f"{__package__}.{_BUILT_IN[name]}", ENTRY_POINTS).load()()
    if registered := list_parts(Baseline).get(name):
        return registered.build()
    if name not in model_names():
        raise UserError(f"There is no model '{name}'. {suggest(name, ['htm', *model_names()])}")
    entry = entry_points(group=ENTRY_POINTS)[name]
    try:
        with forbid_exit(f"The model '{name}' ({entry.value})"):
            estimator = entry.load()()
    except (ImportError, AttributeError, TypeError) as error:
        raise UserError(
            f"The model '{name}' cannot be built by calling {entry.value} without arguments ({error}). "
            "Repair or reinstall the package that offers it."
        ) from error
    for method in ("fit", "predict", "get_params", "set_params"):
        if not hasattr(estimator, method):
            raise UserError(
                f"The model '{name}' ({entry.value}) has no method '{method}'. "
                "Make it a scikit-learn estimator, derived from sklearn.base.BaseEstimator."
            )
    return estimator
