task: identify
description: A short search on a synthetic cohort. It starts at a recipe that fails, and finds one that works.
data: synthetic:subjects=120,recordings=2,seconds=12,seed=0

# The first trial has these settings: the thesis sweep's, with a slightly smaller first layer,
# on two shards with a combiner. That sweep's file explains them.
defaults:
  protocol: cross-record
  shards: 2
  combiner_columns: 512
  filter: false
  copies: 0
  views: waveform
  encoder: image
  encoder_bits: 96
  groups: 1
  columns: 512
  column_rows: 8
  active_fraction: 0.023
  top_columns: 36
  top_rows: 3
  cells: 4
  memory_steps: 1
  memory_weight: 1.0
  memory_threshold: 13
  readout: bayes
  potential_radius: 16
  potential_share: 0.5
  wrap: true
  increment: 0.05
  decrement: 0.008
  connected: 0.1
  initial: 0.1
  boost: 0.0

space:
  filter: [false, true]
  top_columns: [36, 0]
  cells: [4, 0]
  readout: [bayes, cosine]
  encoder: [image, scalar]
  views:
    - waveform
    - waveform,discriminant
    - waveform,discriminant,sample_discriminant
  active_fraction: {low: 0.02, high: 0.3, log: true}
  boost: {low: 0.0, high: 4.0}

search:
  sampler: tpe
  trials: 24
  seed: 0
