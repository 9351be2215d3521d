"""Trained trees and linear models as plain arrays, which can be saved without a pickle."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from workers.errors import UserError
from workers.files import Arrays

_FORESTS = ("RandomForestClassifier", "ExtraTreesClassifier", "DecisionTreeClassifier")
_BOOSTED = ("HistGradientBoostingClassifier",)
_LINEAR = ("LogisticRegression", "LinearDiscriminantAnalysis")
FREEZABLE = (*_FORESTS, *_BOOSTED, *_LINEAR)  # scikit-learn's own classes of these names

_LEAF = -1  # In place of the number of a node's child.
_BATCH_ROWS = 64


def can_freeze(estimator: Any) -> bool:
    kind = type(estimator)
    return kind.__name__ in FREEZABLE and kind.__module__.startswith("sklearn.")


@dataclass(frozen=True)
class FrozenModel:
    """Each class's score is a linear function of the row, plus the value of one leaf of each tree."""

    weights: np.ndarray  # (values, classes)
    biases: np.ndarray
    roots: np.ndarray  # Each tree's first node. A node's children come after it.
    features: np.ndarray  # For each node: the row goes to its first child if this value is up to the limit.
    limits: np.ndarray
    children: np.ndarray  # (nodes, 2)
    leaves: np.ndarray  # (nodes, classes)
    is_logit: np.ndarray  # 1 if the scores go through a softmax, and 0 if they are probabilities.

    def predict_proba(self, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(np.float64)
        batches = np.array_split(rows, len(rows) // _BATCH_ROWS + 1)
        scores = rows @ self.weights + self.biases + np.vstack([self._add_leaves(some) for some in batches])
        scores = np.exp(scores - scores.max(axis=1, keepdims=True)) if self.is_logit else scores.clip(1e-12)
        return scores / scores.sum(axis=1, keepdims=True)

    def _add_leaves(self, rows: np.ndarray) -> np.ndarray:
        nodes = np.tile(self.roots, (len(rows), 1))
        while (is_inner := self.children[nodes, 0] != _LEAF).any():
            goes_right = np.take_along_axis(rows, self.features[nodes], axis=1) > self.limits[nodes]
            nodes = np.where(is_inner, self.children[nodes, goes_right.astype(np.int64)], nodes)
        return self.leaves[nodes].sum(axis=1)

    def state(self) -> Arrays:
        return dict(vars(self))

    @classmethod
    def restore(cls, state: Arrays, width: int, classes: int) -> Self:
        """The arrays come from a user's file, so nothing in them is trusted."""
        nodes, trees = (np.size(state.get(name, ())) for name in ("limits", "roots"))
        shapes = {
            "weights": ("f", (width, classes)),
            "biases": ("f", (classes,)),
            "roots": ("i", (trees,)),
            "features": ("i", (nodes,)),
            "limits": ("f", (nodes,)),
            "children": ("i", (nodes, 2)),
            "leaves": ("f", (nodes, classes)),
            "is_logit": ("i", ()),
        }
        for name, form in shapes.items():
            array = state.get(name)
            if array is None or (array.dtype.kind, array.shape) != form or not np.isfinite(array).all():
                raise UserError(f"The saved model is damaged: its '{name}' do not fit. Train it again.")
        model = cls(**{name: state[name] for name in shapes})
        goes_on = (model.children > np.arange(nodes)[:, None]) & (model.children < nodes)
        is_sound = (
            (goes_on.all(axis=1) | (model.children == _LEAF).all(axis=1)).all()
            and ((model.roots >= 0) & (model.roots < nodes)).all()
            and ((model.features >= 0) & (model.features < width)).all()
        )
        if not is_sound:
            raise UserError("The saved model is damaged: its trees lead nowhere. Train it again.")
        return model


@dataclass(frozen=True)
class _Tree:
    features: np.ndarray
    limits: np.ndarray
    children: np.ndarray  # Numbered within the tree.
    leaves: np.ndarray


def freeze(estimator: Any, rows: np.ndarray) -> FrozenModel:
    """Copy a trained estimator for which `can_freeze` holds. The copy is checked on these rows."""
    name, classes = type(estimator).__name__, len(estimator.classes_)
    weights, biases, trees = np.zeros((rows.shape[1], classes)), np.zeros(classes), []
    # With two classes there is one score, the second's. The first keeps its zeros.
    scored = slice(1 if classes == 2 else 0, classes)
    if name in _LINEAR:
        weights[:, scored], biases[scored] = estimator.coef_.T, estimator.intercept_
    elif name in _BOOSTED:
        biases[scored] = estimator._baseline_prediction.ravel()
        for stage in estimator._predictors:
            columns = np.eye(classes)[scored]
            trees += [_copy_boosted(tree.nodes, column) for tree, column in zip(stage, columns, strict=True)]
    else:
        trees = [_copy_tree(member.tree_) for member in getattr(estimator, "estimators_", [estimator])]
    firsts = np.cumsum([0, *(len(tree.limits) for tree in trees)])[:-1]
    moved = [
        np.where(one.children < 0, _LEAF, one.children + at) for one, at in zip(trees, firsts, strict=True)
    ]
    model = FrozenModel(
        weights=weights,
        biases=biases,
        roots=firsts,
        features=np.concatenate([np.empty(0, np.int64), *(tree.features for tree in trees)]),
        limits=np.concatenate([np.empty(0), *(tree.limits for tree in trees)]),
        children=np.vstack([np.empty((0, 2), np.int64), *moved]),
        leaves=np.vstack([np.empty((0, classes)), *(tree.leaves for tree in trees)]),
        is_logit=np.array(int(name not in _FORESTS)),
    )
    # Boosted trees are read from scikit-learn's private fields, which another version may lay out otherwise.
    if not np.allclose(model.predict_proba(rows), estimator.predict_proba(rows), atol=1e-3):
        raise UserError(f"This {name} cannot be saved: as arrays it answers otherwise. Choose another model.")
    return model


def _copy_tree(tree: Any) -> _Tree:
    counts = tree.value[:, 0]
    children = np.column_stack([tree.children_left, tree.children_right])
    return _Tree(np.maximum(tree.feature, 0), tree.threshold, children, counts / counts.sum(axis=1)[:, None])


def _copy_boosted(nodes: np.ndarray, column: np.ndarray) -> _Tree:
    children = np.column_stack([nodes["left"], nodes["right"]]).astype(np.int64)
    children[nodes["is_leaf"] != 0] = _LEAF
    leaves = nodes["value"][:, None] * column
    return _Tree(nodes["feature_idx"].astype(np.int64), nodes["num_threshold"], children, leaves)
