"""Finding and measuring beats as the samples arrive."""
