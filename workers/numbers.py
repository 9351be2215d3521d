"""Whole-number arithmetic."""


def divide_up(dividend: int, divisor: int) -> int:
    """Divide, and round up: how many groups of `divisor` it takes to hold `dividend` things."""
    return (dividend + divisor - 1) // divisor
