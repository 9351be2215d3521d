task: classify
description: The comparison of Catalani (2019) under each way of evening out the classes, with the HTM added.

defaults:
  classes: NSVF
  second_lead: none
  normal_beats: 200
  folds: 2  # Half the time of four. No parameter is searched here, so the folds only rank the cells.

grid:
  - model: random_forest
    rebalance: [smote, adasyn, weights]
    denoise: median
    segment_samples: 256
    features: wavelet
    wavelet: db2
  - model: svm
    rebalance: [weights, smote, adasyn]
    C: 70
    gamma: 0.7
    denoise: wavelet
    segment_samples: 200
    features: wavelet_pca,moments,ica
    wavelet: dmey
  - model: [cnn, lstm, neural_ode]
    rebalance: [weights, smote, adasyn]
    segment: from_r
    segment_samples: 187
    features: raw
  - model: htm
    rebalance: [none, weights, smote, adasyn]
