task: anomaly
description: Which beats of a stream are abnormal? A search of the HTM's parameters, beside a running median.

defaults:
  encoder: deviations
  shards: 4

space:
  columns: [384, 768, 1536]
  cells: [1, 2, 4]
  encoder_active: {low: 28, high: 48, step: 4}
  potential_radius: {low: 2, high: 12}
  rhythm_gain: {low: 0.5, high: 2.0, log: true}
  shape_gain: {low: 0.5, high: 2.0, log: true}
  learn_limit: {low: 0.1, high: 0.35}
  memory_increment: {low: 0.02, high: 0.15, log: true}
  memory_punishment: {low: 0.005, high: 0.1, log: true}

search:
  sampler: tpe
  trials: 20
  seed: 0
