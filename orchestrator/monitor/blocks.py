"""What a feed yields: samples, and the gaps between them."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gap:
    """Samples that never came. There may be weeks of them, so they take no room."""

    samples: int

    def __len__(self) -> int:
        return self.samples


Block = np.ndarray | Gap


def drop_first(block: Block, count: int) -> Block:
    return Gap(max(len(block) - count, 0)) if isinstance(block, Gap) else block[count:]
