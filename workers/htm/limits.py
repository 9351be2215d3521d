"""What a configuration must satisfy on any engine."""

import math

from workers.errors import UserError
from workers.htm.interface import MemoryConfig, PoolerConfig
from workers.htm.topology import longest_field

MAX_COLUMNS = 2**20
MAX_INPUT_BITS = 2**24
MAX_POOLER_SYNAPSES = 2**29  # 2 GiB of permanences
MAX_CELLS = 2**24
MAX_MEMORY_SYNAPSES = 2**28
MAX_BOOST_EXPONENT = 50  # keeps boosted overlaps within float32
_MAX_COUNT = 2**16 - 1
_MAX_INTEGER = 2**31 - 1
_MAX_SEED = 2**63 - 1


def check_pooler(config: PoolerConfig) -> None:
    shapes = config.input_shape, config.column_shape
    if len(shapes[0]) != len(shapes[1]) or len(shapes[0]) not in (1, 2) or min(*shapes[0], *shapes[1]) < 1:
        raise UserError(
            "A pooler's input and columns must both have one axis or both have two, each of size 1 or more; "
            f"got {shapes[0]} and {shapes[1]}."
        )
    bits, columns = math.prod(shapes[0]), math.prod(shapes[1])
    _check_range("A pooler's number of input bits", bits, 1, MAX_INPUT_BITS)
    _check_range("A pooler's number of columns", columns, 1, MAX_COLUMNS)
    _check_fields(
        config,
        active=(1, columns),
        groups=(1, columns),
        field_step=(1, _MAX_INTEGER),
        potential_radius=(0, _MAX_INTEGER),
        stimulus_threshold=(0, bits),
        duty_period=(1, _MAX_INTEGER),
        seed=(0, _MAX_SEED),
        boost_strength=(0, MAX_BOOST_EXPONENT * columns // max(config.active, 1)),
        **dict.fromkeys(
            ("potential_share", "increment", "decrement", "connected", "initial", "spread"), (0, 1)
        ),
    )
    if config.potential_share == 0:
        raise UserError("A pooler's potential_share must be above 0, or its columns see nothing.")
    if config.inhibition not in ("global", "local"):
        raise UserError(f"Inhibition must be 'global' or 'local'; got {config.inhibition!r}.")
    if config.groups > 1:
        _check_fields(config, field_bits=(1, bits))
        if len(shapes[0]) > 1 or config.inhibition == "local":
            raise UserError("A pooler with groups must have one axis and global inhibition. Set groups to 1.")
        if config.wrap:
            raise UserError("A group's window has no edges to go round. Set wrap to false, or groups to 1.")
        if columns % config.groups or config.active % config.groups:
            raise UserError(
                f"A pooler's columns ({columns}) and active columns ({config.active}) must be multiples "
                f"of its groups ({config.groups})."
            )
    field = longest_field(config)
    if columns * field > MAX_POOLER_SYNAPSES:
        raise UserError(
            f"A pooler of {columns:,} columns with {field:,}-bit fields has {columns * field:,} synapses; "
            f"the limit is {MAX_POOLER_SYNAPSES:,} (2 GiB). Use fewer columns or smaller fields."
        )


def check_memory(config: MemoryConfig) -> None:
    _check_fields(
        config,
        columns=(1, MAX_COLUMNS),
        cells=(1, MAX_CELLS // max(config.columns, 1)),
        seed=(0, _MAX_SEED),
        **dict.fromkeys(
            ("activation_threshold", "min_threshold", "new_synapses", "max_segments", "max_synapses"),
            (1, _MAX_COUNT),
        ),
        **dict.fromkeys(("initial", "connected", "increment", "decrement", "punishment"), (0, 1)),
    )
    if config.min_threshold > config.activation_threshold:
        raise UserError(
            f"A temporal memory's min_threshold ({config.min_threshold}) must not exceed its "
            f"activation_threshold ({config.activation_threshold})."
        )


def _check_fields(config: PoolerConfig | MemoryConfig, **ranges: tuple[int, int]) -> None:
    part = "pooler" if isinstance(config, PoolerConfig) else "temporal memory"
    for name, (low, high) in ranges.items():
        if (value := getattr(config, name)) is not None:
            _check_range(f"A {part}'s {name}", value, low, high)


def _check_range(what: str, value: float, low: int, high: int) -> None:
    if not low <= value <= high:
        raise UserError(f"{what} must be from {low:,} to {high:,}; got {value:,}.")
