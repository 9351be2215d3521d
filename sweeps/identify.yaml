task: identify
description: Whose heartbeat is this? A search of the encoder, the views and the poolers, beside tuned baselines.

defaults:
  protocol: cross-record
  shards: 4

space:
  # The baselines are tuned again for each new pair of these two, so their lists are short.
  stride: [4, 2]
  knee_mv: [0.14, 0.07, 0.28]
  encoder_active: {low: 8, high: 24, step: 2}
  views:
    - waveform,discriminant,sample_discriminant
    - waveform,discriminant
    - waveform
  view_rank: {low: 24, high: 80, step: 8}
  view_columns: [1024, 2048]
  columns: [1024, 1536, 2048]
  field_samples: {low: 8, high: 48, step: 4}
  active_fraction: {low: 0.06, high: 0.25, log: true}
  cells: [0, 1, 2, 4, 8]
  increment: {low: 0.005, high: 0.1, log: true}
  decrement: {low: 0.005, high: 0.1, log: true}
  connected: {low: 0.45, high: 0.55}
  initial: {low: 0.45, high: 0.55}
  boost: {low: 0.0, high: 6.0}
  shrinkage: {low: 0.05, high: 0.8}

search:
  sampler: tpe
  trials: 20
  seed: 0
