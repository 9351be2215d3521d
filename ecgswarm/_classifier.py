"""The encoder, the spatial pooler and a readout as a scikit-learn classifier."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state, check_scalar
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from workers.errors import UserError
from workers.htm.encoders import encode_scalars
from workers.htm.engines import make_pooler
from workers.htm.interface import PoolerConfig
from workers.htm.softmax import Softmax
from workers.numbers import divide_up

_BATCH_ROWS = 1024
_OUTLIERS = 1  # The percent of a feature's values, at each end, that lie outside the encoder's range.


class HTMClassifier(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator):
    """An HTM for any table of numbers. It needs no scaling, and takes NaN as a missing value.

    Each feature becomes a run of bits. Groups of columns each see a few features, drawn at random, and learn
    without labels which of their columns answers to which pattern. Logistic regression reads the winners.

    Parameters
    ----------
    groups : How many groups of columns there are. One column wins in each.
    group_columns : How many columns compete in a group.
    group_features : How many features a group sees. It sees more if some would otherwise be seen by none.
    encoder_bits : How many bits each feature gets, over the range of its training values.
    encoder_active : How many of those are on. With more, values that are further apart still overlap.
    passes : How often the pooler goes through the training rows. With 0 it stays random.
    increment, decrement : What a winner's active synapses gain, and what its others lose.
    boost : How strongly columns that seldom win are favoured.
    penalty : The weight of the readout's squared weights against the mean loss.
    random_state : The seed of the draws of features, synapses and the order of rows.

    Attributes
    ----------
    classes_, n_features_in_, feature_names_in_ : As in scikit-learn.
    pooler_ : The trained spatial pooler.
    """

    def __init__(
        self,
        *,
        groups: int = 256,
        group_columns: int = 16,
        group_features: int = 4,
        encoder_bits: int = 32,
        encoder_active: int = 12,
        passes: int = 1,
        increment: float = 0.02,
        decrement: float = 0.02,
        boost: float = 3.0,
        penalty: float = 0.03,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.groups = groups
        self.group_columns = group_columns
        self.group_features = group_features
        self.encoder_bits = encoder_bits
        self.encoder_active = encoder_active
        self.passes = passes
        self.increment = increment
        self.decrement = decrement
        self.boost = boost
        self.penalty = penalty
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the features' ranges, the pooler and the readout from rows `X` with the labels `y`."""
        self._check_parameters()
        rows, labels = validate_data(self, X, y, dtype=np.float64, ensure_all_finite="allow-nan")
        check_classification_targets(labels)
        self.classes_, classes = np.unique(labels, return_inverse=True)
        random = check_random_state(self.random_state)
        self.ranges_ = np.array([_find_range(feature) for feature in rows.T])
        self.group_features_ = self._draw_features(rows.shape[1], random)
        try:
            self.pooler_ = make_pooler(self._describe_pooler(int(random.randint(2**31 - 1))))
        except UserError as error:  # This is what scikit-learn's tools expect of a bad parameter.
            raise ValueError(str(error)) from error
        for _ in range(self.passes):
            self._pool(rows[random.permutation(len(rows))], learn=True)
        self.readout_ = Softmax(self.groups * self.group_columns, len(self.classes_), self.penalty)
        self.readout_.fit(self._pool(rows, learn=False), classes, np.ones(len(rows)))
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Return each row's probability of each of `classes_`. They are not calibrated."""
        codes = self._encode(X)
        probabilities = self.readout_.score(codes).astype(np.float64)
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each row's likeliest class."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return each row's code, which is what the readout sees: 1 for an active column, and 0 for the rest.

        The shape is (rows, groups * group_columns), and the type float32.
        """
        codes = self._encode(X)
        dense = np.zeros((len(codes), self._n_features_out), np.float32)
        np.put_along_axis(dense, codes, 1, axis=1)
        return dense

    @property
    def _n_features_out(self) -> int:
        """scikit-learn names the columns of `transform` by this."""
        return self.pooler_.config.column_shape[0]

    def _encode(self, X: ArrayLike) -> np.ndarray:
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False)
        return self._pool(rows, learn=False)

    def _check_parameters(self) -> None:
        for name in ("groups", "group_columns", "group_features", "encoder_bits"):
            check_scalar(getattr(self, name), name, Integral, min_val=1)
        check_scalar(self.encoder_active, "encoder_active", Integral, min_val=1, max_val=self.encoder_bits)
        check_scalar(self.passes, "passes", Integral, min_val=0)
        check_scalar(self.boost, "boost", Real, min_val=0)
        check_scalar(self.penalty, "penalty", Real, min_val=0, include_boundaries="neither")
        for name in ("increment", "decrement"):
            check_scalar(getattr(self, name), name, Real, min_val=0, max_val=1)

    def _draw_features(self, features: int, random: np.random.RandomState) -> np.ndarray:
        """Return a row of features for each group. All features are drawn about equally often."""
        seen = max(min(self.group_features, features), divide_up(features, self.groups))
        rounds = divide_up(self.groups * seen, features)
        drawn = np.concatenate([random.permutation(features) for _ in range(rounds)])
        return drawn[: self.groups * seen].reshape(self.groups, seen)

    def _describe_pooler(self, seed: int) -> PoolerConfig:
        field_bits = self.group_features_.shape[1] * int(self.encoder_bits)
        return PoolerConfig(
            input_shape=(int(self.groups) * field_bits,),
            column_shape=(int(self.groups * self.group_columns),),
            active=int(self.groups),
            groups=int(self.groups),
            field_bits=field_bits,
            increment=float(self.increment),
            decrement=float(self.decrement),
            boost_strength=float(self.boost),
            seed=seed,
        )

    def _pool(self, rows: np.ndarray, learn: bool) -> np.ndarray:
        features = self.group_features_.ravel()
        low, high = self.ranges_[features].T
        codes = []
        for start in range(0, len(rows), _BATCH_ROWS):
            values = rows[start : start + _BATCH_ROWS, features]
            bits = encode_scalars(values, low, high, int(self.encoder_bits), int(self.encoder_active))
            codes.append(self.pooler_.compute(bits, learn))
        return np.concatenate(codes)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """The pooler's arrays are aligned for its kernels, which a copy of them would not be."""
        state = dict(super().__getstate__())
        if "pooler_" in state:
            state["pooler_"] = (self.pooler_.config, self.pooler_.state())
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(dict(state))
        if "pooler_" in state:
            config, arrays = state["pooler_"]
            self.pooler_ = make_pooler(config)
            self.pooler_.restore({name: np.array(array) for name, array in arrays.items()})


def _find_range(values: np.ndarray) -> tuple[float, float]:
    """Leave out the extremes, unless nothing else varies, as in a flag that is seldom set."""
    known = values[~np.isnan(values)]
    if not len(known):
        return 0.0, 0.0
    low = np.percentile(known, _OUTLIERS, method="higher")
    high = np.percentile(known, 100 - _OUTLIERS, method="lower")
    return (low, high) if low < high else (known.min(), known.max())
