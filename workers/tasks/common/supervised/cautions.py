"""What a reader of a trial's scores would otherwise miss."""

from collections.abc import Sequence

import numpy as np

_FEW_EXAMPLES = 30
_NUMBERS = ("no", "one", "two", "three", "four", "five")


def warn_of_coverage(total: np.ndarray, names: Sequence[str], usual: int) -> list[str]:
    """Say if the macro F1 of these counts covers fewer classes than usual, or a class of a few examples."""
    sizes = dict(zip(names, total.sum(axis=1).tolist(), strict=False))
    covered = [name for name, size in sizes.items() if size]
    absent = [name for name in names if name not in covered]
    warnings = []
    if absent or len(covered) < usual:
        classes = f"{_NUMBERS[len(covered)]} class{'' if len(covered) == 1 else 'es'} ({', '.join(covered)})"
        cause = f", since the test side has no beat of class {' or '.join(absent)}" if absent else ""
        warnings.append(
            f"The macro F1 covers only {classes}{cause}. Do not compare it with a mean over more classes."
        )
    rare = [f"{sizes[name]} of class {name}" for name in covered if sizes[name] < _FEW_EXAMPLES]
    if rare:
        warnings.append(
            f"The test beats include only {' and '.join(rare)}. Every class counts alike in the macro F1, "
            "so a few beats can move it far."
        )
    return warnings
