task: rhythm
description: Which beats are atrial fibrillation? A search of the temporal memories, beside tuned rivals.

defaults:
  positive: AFIB
  shards: 4

space:
  columns: [64, 100, 150, 200]
  active_fraction: {low: 0.025, high: 0.07}
  cells: [1, 2, 4, 8]
  # A new synapse is connected from 0.5 on. One that starts lower must first be confirmed.
  memory_initial: {low: 0.35, high: 0.65}
  memory_increment: {low: 0.03, high: 0.3, log: true}
  memory_decrement: {low: 0.005, high: 0.1, log: true}
  memory_punishment: {low: 0.01, high: 0.2, log: true}

search:
  sampler: tpe
  trials: 20
  seed: 0
