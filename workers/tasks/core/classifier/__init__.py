"""The core for tasks whose examples have a class: folds, the sharded HTM, and tuned classifiers beside it."""
