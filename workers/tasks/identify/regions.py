"""The HTMs that the settings describe: a region for each view of a shard, and one for the combiner."""

import math
from dataclasses import replace

from workers.ecg.beats.cut import WIDTH
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.region import RegionConfig
from workers.tasks.core.pooler_settings import describe_grouped_pooler
from workers.tasks.identify.settings import IdentifySettings
from workers.tasks.identify.views import View, find_input_shape, list_views

_VIEW_SEED_STEP = 2**44  # above every seed of the first view


def describe_shard_regions(settings: IdentifySettings, index: int) -> list[RegionConfig]:
    """Return a region for each view of the shard with this index."""
    regions = []
    for place, view in enumerate(list_views(settings)):
        describe = _describe_discriminant_region if view.discriminant else _describe_direct_region
        regions.append(describe(settings, view, _choose_seed(settings, index) + place * _VIEW_SEED_STEP))
    return regions


def describe_combiner_region(settings: IdentifySettings) -> RegionConfig:
    groups = settings.combiner_groups
    bits = settings.shards * sum(region.columns for region in describe_shard_regions(settings, 0))
    columns, fraction = settings.combiner_columns, settings.combiner_active_fraction
    pooler = replace(
        describe_grouped_pooler(settings, columns, fraction, groups, _choose_seed(settings, -1)),
        input_shape=(bits,),
        field_bits=math.ceil(bits / groups),
        increment=settings.combiner_rate * settings.increment,
        decrement=settings.combiner_rate * settings.decrement,
    )
    return replace(_describe_region(settings, pooler), shapes=settings.combiner_shapes)


def _describe_discriminant_region(settings: IdentifySettings, view: View, seed: int) -> RegionConfig:
    steps, bits = find_input_shape(settings, view)
    columns, groups = settings.view_columns, settings.view_groups
    pooler = describe_grouped_pooler(settings, columns, settings.active_fraction, groups, seed)
    return _describe_region(
        settings, replace(pooler, input_shape=(steps * bits,), field_bits=bits, field_step=bits)
    )


def _describe_direct_region(settings: IdentifySettings, view: View, seed: int) -> RegionConfig:
    """Its input runs along the beat, so it may also have a second pooler and a temporal memory."""
    steps, bits = find_input_shape(settings, view)
    sheet = settings.column_rows > 1
    first = replace(
        describe_grouped_pooler(settings, settings.columns, settings.active_fraction, settings.groups, seed),
        input_shape=(steps, bits) if sheet else (steps * bits,),
        column_shape=_lay_out(settings.columns, settings.column_rows, sheet),
        field_bits=max(1, round(settings.field_samples * steps / WIDTH)) * bits,
        field_step=bits,
        potential_radius=settings.potential_radius,
        potential_share=settings.potential_share,
        wrap=settings.wrap,
        inhibition=settings.inhibition,
        stimulus_threshold=settings.stimulus_threshold,
    )
    poolers = [first]
    if settings.top_columns:
        shape = _lay_out(settings.top_columns, settings.top_rows, sheet)
        poolers.append(
            replace(
                first,
                input_shape=first.column_shape,
                column_shape=shape,
                active=settings.top_active,
                groups=1,
                seed=first.seed + 1,
            )
        )
    return replace(
        _describe_region(settings, *poolers),
        memory=_describe_memory(settings, poolers[-1]) if settings.cells else None,
        memory_steps=settings.memory_steps,
        memory_weight=settings.memory_weight,
    )


def _describe_memory(settings: IdentifySettings, below: PoolerConfig) -> MemoryConfig:
    """The other sizes keep NuPIC's proportions to the threshold: 13, 10 and 20."""
    threshold = settings.memory_threshold or math.ceil(2 / 3 * below.active / settings.memory_steps)
    return MemoryConfig(
        columns=math.prod(below.column_shape),
        cells=settings.cells,
        activation_threshold=threshold,
        min_threshold=round(threshold * 10 / 13),
        new_synapses=round(threshold * 20 / 13),
        max_segments=settings.memory_segments,
        max_synapses=round(threshold * 32 / 13),
        seed=below.seed,
    )


def _describe_region(settings: IdentifySettings, *poolers: PoolerConfig) -> RegionConfig:
    return RegionConfig(
        poolers,
        settings.readout,
        settings.shrinkage,
        settings.engine,
        rank=settings.readout_rank,
        bypass=not settings.pooler,
    )


def _choose_seed(settings: IdentifySettings, index: int) -> int:
    """`index` is the shard's, or -1 for the combiner. The seed after this one is free for a second pooler."""
    return settings.seed * 4096 + 2 * (index + 1)


def _lay_out(columns: int, rows: int, sheet: bool) -> tuple[int, ...]:
    return (columns // rows, rows) if sheet else (columns,)
