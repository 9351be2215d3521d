task: classify
description: Which AAMI class is this beat? A search of the HTM's parameters, beside a tuned SVM and forest.

defaults:
  protocol: inter-patient
  model: htm
  shards: 4

space:
  columns: [512, 1024, 2048]
  active_fraction: {low: 0.06, high: 0.25, log: true}
  field_values: [2, 3, 4]
  encoder_active: {low: 6, high: 16}
  increment: {low: 0.01, high: 0.1, log: true}
  decrement: {low: 0.01, high: 0.1, log: true}
  boost: {low: 0.0, high: 3.0}
  penalty: {low: 0.0002, high: 0.02, log: true}
  combiner_weight: {low: 0.0, high: 0.5}

search:
  sampler: tpe
  trials: 12
  seed: 0
