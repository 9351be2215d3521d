task: identify
description: Whose heartbeat is this? A search of the HTM's parameters, beside nearest neighbour and LDA.

defaults:
  protocol: cross-record
  shards: 4

space:
  columns: [1024, 1536, 2048]
  active_fraction: {low: 0.06, high: 0.25, log: true}
  cells: [0, 1, 2, 4, 8]
  increment: {low: 0.005, high: 0.1, log: true}
  decrement: {low: 0.005, high: 0.1, log: true}
  connected: {low: 0.45, high: 0.55}
  initial: {low: 0.45, high: 0.55}
  boost: {low: 0.0, high: 6.0}
  field_samples: {low: 8, high: 48, step: 4}
  shrinkage: {low: 0.05, high: 0.8}

search:
  sampler: tpe
  trials: 20
  seed: 0
