task: identify
description: The recipe of Rasmussen (2017), as a grid of subjects by pooler iterations by subset.

defaults:
  protocol: pooled
  shards: 1
  combiner: false
  # Unfiltered beats of 384 samples, each drawn as an image 96 levels high.
  signal_checks: false
  filter: false
  copies: 0
  views: waveform
  encoder: image
  encoder_bits: 96
  # Layer 1 has 48 x 12 columns with 12 active, and layer 2 has 12 x 3 with 1 active.
  groups: 1
  columns: 576
  column_rows: 12
  active_fraction: 0.020833
  top_columns: 36
  top_rows: 3
  top_active: 1
  # Every enrolment beat is learned from, in each pass.
  sample_beats: 100000000
  calibration_beats: 0
  passes: 1
  # Naive Bayes on the cells of a temporal memory that sees one beat after another.
  cells: 4
  memory_steps: 1
  memory_weight: 1.0
  readout: bayes
  # The rest is at NuPIC's defaults.
  potential_radius: 16
  potential_share: 0.5
  wrap: true
  increment: 0.05
  decrement: 0.008
  connected: 0.1
  initial: 0.1
  boost: 0.0
  memory_threshold: 13
  memory_segments: 255

grid:
  subjects: [10, 100, 1250, 2500]
  passes: [1, 10, 100, 1000]
  subset: [optimisation, control]

search:
  early_stopping: false
