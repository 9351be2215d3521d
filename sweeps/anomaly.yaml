task: anomaly
description: Which beats of a stream are abnormal? A search of the HTM's parameters, beside tuned baselines.

defaults:
  encoder: deviations
  shards: 4

space:
  columns: [384, 768, 1536]
  cells: [1, 2, 4]
  encoder_active: {low: 28, high: 48, step: 4}
  potential_radius: {low: 2, high: 12}
  # The baselines are tuned once for each pair of gains, so these come from short lists.
  rhythm_gain: [0.6, 1.0, 1.6]
  shape_gain: [0.6, 1.0, 1.6]
  learn_limit: {low: 0.1, high: 0.35}
  memory_increment: {low: 0.02, high: 0.15, log: true}
  memory_punishment: {low: 0.005, high: 0.1, log: true}

search:
  sampler: tpe
  trials: 20
  seed: 0
