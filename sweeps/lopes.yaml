task: classify
description: The comparison of Lopes and Lopes (2023), with the HTM added on their features and on its own.

defaults:
  classes: NSVFQ
  normal_beats: 700
  denoise: moving_average
  segment: r_to_r
  features: rr,statistical,spectral
  keep_features: 19
  rebalance: undersample
  epochs: 30
  folds: 2  # Half the time of four. No parameter is searched here, so the folds only rank the cells.

grid:
  - model: svm
    kernel: [rbf, linear, poly, sigmoid]
    C: [0.1, 1, 10, 100]
  - model: [dense, one_against_all, takagi_sugeno, almmo, cnn, htm]
  - {model: cnn, features: raw, keep_features: null}
  - {model: htm, features: relative, keep_features: null, rebalance: none}
