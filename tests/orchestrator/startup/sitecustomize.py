"""Python runs this as it starts, in the processes of the tests' servers. Their libraries then load sooner."""

import gc

gc.set_threshold(20_000)
