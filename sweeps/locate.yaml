task: locate
description: Where are the beats? The HTM and the models of Bazan (2017) slide a window, beside Pan-Tompkins.

defaults:
  protocol: inter-patient
  shards: 4

grid:
  - model: [htm, random_forest]
  - model: [cnn2d, autoencoder, dummy]
    features: raw
