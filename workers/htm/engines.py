"""Poolers and memories by the name of their engine. Compilers and libraries load only when they are used."""

from typing import get_args

from workers.errors import UserError, suggest
from workers.htm import htm_core
from workers.htm.interface import EngineName, Memory, MemoryConfig, Pooler, PoolerConfig
from workers.htm.limits import check_memory, check_pooler


def check_engine(engine: EngineName, *configs: PoolerConfig | MemoryConfig, saving: bool = False) -> None:
    """Raise UserError unless the engine can build, and if `saving` save, these models. Nothing is built."""
    if engine not in get_args(EngineName):
        raise UserError(f"There is no engine '{engine}'. {suggest(engine, get_args(EngineName))}")
    for config in configs:
        if isinstance(config, PoolerConfig):
            check_pooler(config)
        else:
            check_memory(config)
        if engine == "htm.core":
            htm_core.check_expressible(config, saving)
    if engine == "htm.core":
        htm_core.import_bindings()


def make_pooler(config: PoolerConfig, engine: EngineName = "builtin") -> Pooler:
    check_engine(engine, config)
    if engine == "htm.core":
        return htm_core.CorePooler(config)
    from workers.htm.pooler import SpatialPooler

    return SpatialPooler(config)


def make_memory(config: MemoryConfig, engine: EngineName = "builtin") -> Memory:
    check_engine(engine, config)
    if engine == "htm.core":
        return htm_core.CoreMemory(config)
    from workers.htm.memory import TemporalMemory

    return TemporalMemory(config)
