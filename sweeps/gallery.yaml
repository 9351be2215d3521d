task: identify
description: Accuracy against the size of the gallery, for the defaults, the thesis's recipe and the rivals.

# It is made for CinC 2017, which does not say who made a recording. There, a recording stands for a subject.
cross_validate: 5

defaults:
  protocol: pooled

grid:
  - subjects: &sizes [null, 1000, 300, 100, 30, 10]  # With null, everyone is in the gallery.
  # The recipe, which thesis.yaml explains.
  - subjects: *sizes
    encoder: image
    readout: bayes
    shards: 1
    combiner: false
    signal_checks: false
    filter: false
    copies: 0
    views: waveform
    encoder_bits: 96
    groups: 1
    columns: 576
    column_rows: 12
    active_fraction: 0.020833
    top_columns: 36
    top_rows: 3
    top_active: 1
    sample_beats: 100000000
    calibration_beats: 0
    passes: 1
    cells: 4
    memory_steps: 1
    memory_weight: 1.0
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

search:
  early_stopping: false
