task: locate
description: Where are the beats? The HTM and the models of Bazan (2017) slide a window, beside Pan-Tompkins.

defaults:
  protocol: inter-patient
  shards: 4
  sliding_seconds: 300  # With null, each model slides over six times as much.
  folds: 2  # Half the time of four. No parameter is searched here, so the folds only rank the cells.

grid:
  - model: [htm, random_forest]
  - model: [cnn2d, autoencoder, dummy]
    features: raw
