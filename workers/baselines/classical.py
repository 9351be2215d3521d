"""scikit-learn's own classifiers, with defaults for beats whose features run from -1 to 1."""

from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.svm import SVC


def make_dummy() -> DummyClassifier:
    """Always answer the commonest class."""
    return DummyClassifier(strategy="most_frequent")


def make_lda() -> LinearDiscriminantAnalysis:
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01)


def make_forest() -> RandomForestClassifier:
    return RandomForestClassifier(n_estimators=100, min_samples_leaf=3)


def make_boosted_trees() -> HistGradientBoostingClassifier:
    return HistGradientBoostingClassifier(
        max_iter=150,
        learning_rate=0.07,
        max_leaf_nodes=12,
        max_features=0.2,
        max_bins=64,
        early_stopping=False,
    )


def make_logistic() -> LogisticRegression:
    return LogisticRegression(max_iter=1000)


def make_svm() -> SVC:
    return SVC(C=1.0, kernel="rbf", gamma="scale")
