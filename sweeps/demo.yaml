task: identify
description: A short search on a synthetic cohort, to show that everything works.
data: synthetic:subjects=120,recordings=2,seconds=12,seed=0

defaults:
  protocol: cross-record
  shards: 2
  columns: 1024
  groups: 32
  boost: 6
  combiner_columns: 1024

space:
  columns: [512, 1024]
  active_fraction: {low: 0.06, high: 0.25, log: true}
  increment: {low: 0.005, high: 0.1, log: true}
  decrement: {low: 0.005, high: 0.1, log: true}
  field_samples: {low: 8, high: 48, step: 4}

search:
  sampler: tpe
  trials: 8
  seed: 0
