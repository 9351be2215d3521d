task: anomaly
description: >
  The five configurations and the column study of Maghawry, Ismail and Gharib (2021), on six intervals.
  Two more cells repeat configurations 2 and 5 without boosting.

defaults:
  # Its configuration 5.
  encoder: intervals
  columns: 512
  cells: 16
  potential_radius: 3
  max_boost: 5
  memory_initial: 0.8
  memory_min_threshold: 4
  memory_connected: 0.8
  learn_limit: 1
  signal_checks: false
  # The paper does not give these. With 10 active columns, a segment needs 6 of them.
  grouped: false
  active_fraction: 0.02
  increment: 0.05
  decrement: 0.008
  memory_threshold: 6
  memory_synapses: 10
  memory_segments: 32
  memory_increment: 0.1
  memory_decrement: 0.1
  memory_punishment: 0
  threshold: 0.5

grid:
  # Configurations 1 to 5
  - {cells: 8, potential_radius: 9, max_boost: 10, memory_initial: 0.4, memory_connected: 0.5}
  - {cells: 8, max_boost: 5, memory_initial: 0.4, memory_connected: 0.5}
  - {cells: 8, max_boost: 5, memory_min_threshold: 1}
  - {cells: 8, max_boost: 10}
  - {cells: 16, max_boost: 5}
  # The column study. A segment's sizes follow the number of active columns, of which 128 columns get 10 too.
  - {columns: 2048, cells: 32, memory_threshold: 25, memory_synapses: 41}
  - {columns: 1024, cells: 16, memory_threshold: 12, memory_synapses: 20}
  - {columns: 512, cells: 8}
  - {columns: 128, cells: 8, active_fraction: 0.08}
  # Without boosting
  - {cells: 8, max_boost: 1, memory_initial: 0.4, memory_connected: 0.5}
  - {cells: 16, max_boost: 1}
