"""Poolers and memories by the name of their engine. An engine is imported only when it is used."""

from workers.errors import UserError, suggest
from workers.htm.interface import EngineName, Memory, MemoryConfig, Pooler, PoolerConfig
from workers.htm.limits import check_memory, check_pooler


def check_engine(engine: EngineName, *configs: PoolerConfig | MemoryConfig) -> None:
    """Raise UserError unless the engine can build these configurations. Nothing is built."""
    if engine != "builtin":
        raise UserError(f"There is no engine '{engine}'. {suggest(engine, ['builtin'])}")
    for config in configs:
        if isinstance(config, PoolerConfig):
            check_pooler(config)
        else:
            check_memory(config)


def make_pooler(config: PoolerConfig, engine: EngineName = "builtin") -> Pooler:
    check_engine(engine, config)
    from workers.htm.pooler import SpatialPooler

    return SpatialPooler(config)


def make_memory(config: MemoryConfig, engine: EngineName = "builtin") -> Memory:
    check_engine(engine, config)
    from workers.htm.memory import TemporalMemory

    return TemporalMemory(config)
