task: diagnose
description: Can a model tell this label from the ECG? A search of the HTM's parameters, beside tuned rivals.

defaults:
  model: htm
  shards: 4

space:
  columns: [512, 1024, 2048]
  active_fraction: {low: 0.06, high: 0.25, log: true}
  field_values: [1, 2, 3]
  encoder_active: {low: 6, high: 16}
  increment: {low: 0.01, high: 0.1, log: true}
  decrement: {low: 0.005, high: 0.1, log: true}
  penalty: {low: 0.001, high: 0.3, log: true}
  combiner_weight: {low: 0.0, high: 0.5}

search:
  sampler: tpe
  trials: 12
  seed: 0
