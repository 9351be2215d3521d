import subprocess
import sys
from dataclasses import replace

import pytest

from workers.errors import UserError
from workers.htm.engines import check_engine, make_memory, make_pooler
from workers.htm.interface import MemoryConfig, PoolerConfig

POOLER, MEMORY = PoolerConfig((100,), (64,), 8), MemoryConfig(64, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"active": 65}, "active must be from 1 to 64; got 65"),
        ({"active": 0}, "active must be"),
        ({"groups": 3}, "multiples of its groups"),
        ({"groups": 2, "field_bits": 101}, "field_bits must be from 1 to 100"),
        ({"groups": 2, "inhibition": "local"}, "Set groups to 1"),
        ({"groups": 2, "wrap": True}, "Set wrap to false"),
        ({"column_shape": (8, 8)}, "one axis"),
        ({"input_shape": (0,)}, "size 1 or more"),
        ({"increment": float("nan")}, "increment"),
        ({"potential_share": 0}, "potential_share"),
        ({"boost_strength": 1000}, "boost_strength must be from 0 to 400"),
        ({"inhibition": "none"}, "'global' or 'local'"),
        ({"input_shape": (10**6,), "column_shape": (10**5,)}, "2 GiB"),
    ],
)
def test_an_impossible_pooler_is_refused(change, message):
    with pytest.raises(UserError, match=message):
        make_pooler(replace(POOLER, **change))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cells": 0}, "cells must be"),
        ({"cells": 10**6}, "cells must be from 1 to 262,144"),
        ({"min_threshold": 14}, "must not exceed"),
        ({"max_synapses": 70_000}, "max_synapses"),
        ({"punishment": -0.1}, "punishment"),
    ],
)
def test_an_impossible_memory_is_refused(change, message):
    with pytest.raises(UserError, match=message):
        make_memory(replace(MEMORY, **change))


def test_an_unknown_engine_is_refused():
    with pytest.raises(UserError, match="Did you mean 'builtin'"):
        check_engine("built-in", POOLER)


def test_checking_does_not_import_the_compiler():
    code = (
        "import sys; from workers.htm.engines import check_engine; from workers.htm.interface import *;"
        f"check_engine('builtin', {POOLER}, {MEMORY}); print('numba' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
