"""The released home of the names in `workers.jit`."""

from workers.jit import Kernel, helper, kernel, reads, writes

__all__ = ["Kernel", "helper", "kernel", "reads", "writes"]
