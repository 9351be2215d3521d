"""The timing of some beats as a fixed list of values. One that too few beats leave undefined is NaN."""

import numpy as np
import scipy

_NEIGHBOURS = 7  # An interval is early or late against the median of this many around it.
_EARLY, _VERY_EARLY, _LATE = 0.88, 0.75, 1.15  # As shares of that median.
_RUN = 4  # The fastest and the slowest rate are held for this many intervals.
_ALIKE_SECONDS = 0.03  # For the sample entropy, intervals this near each other match.
_FEWEST_INTERVALS = 3


def summarise_timing(intervals: np.ndarray, is_usual: np.ndarray, is_calm: np.ndarray) -> dict[str, float]:
    """`intervals` are in seconds, with NaN across a gap. Each ends at a beat.

    `is_usual` says if that beat has the usual shape, and `is_calm` if the signal before it is free of noise.
    Noise makes false beats, so the main values are also measured on the intervals that can be trusted.
    """
    starts_usual = np.concatenate([[True], is_usual[:-1]])[: len(is_usual)]
    calm = np.where(is_calm, intervals, np.nan)
    trusted = np.where(is_usual & starts_usual, calm, np.nan)
    ratios = _compare_with_neighbours(intervals)
    return {
        **_name("all", _describe_rate(intervals) | _describe_changes(intervals) | _describe_order(intervals)),
        **_name("trusted", _describe_rate(trusted) | _describe_changes(trusted)),
        **_name("usual", _describe_early(ratios, is_usual & starts_usual & is_calm)),
        **_name("unusual", _describe_early(ratios, ~is_usual & starts_usual & is_calm)),
        "trusted share": _mean(~np.isnan(trusted)),
    }


def summarise_surprise(surprise: np.ndarray) -> dict[str, float]:
    """`surprise` is 0 for an interval that a temporal memory predicted, and 1 for one that it did not."""
    known = surprise[~np.isnan(surprise)].astype(np.float64)
    return {
        "surprise": _mean(known),
        "late surprise": _mean(known[len(known) // 2 :]),
        "predicted share": _mean(known == 0),
        "unpredicted share": _mean(known == 1),
        "lasting surprise": _mean(known[1:] * known[:-1]),
    }


def take_quantiles(name: str, values: np.ndarray, percents: tuple[int, ...]) -> dict[str, float]:
    """NaN is passed over."""
    known = np.sort(values[~np.isnan(values)])
    places = np.array(percents) / 100 * (len(known) - 1)
    found = np.interp(places, np.arange(len(known)), known) if len(known) else np.full(len(places), np.nan)
    return {f"{name} {percent}%": value for percent, value in zip(percents, found.tolist(), strict=True)}


def _describe_rate(intervals: np.ndarray) -> dict[str, float]:
    known = intervals[~np.isnan(intervals)]
    usual = _median(known)
    runs = np.convolve(known, np.ones(_RUN) / _RUN, "valid") if len(known) >= _RUN else known
    return {
        "interval": usual,
        **take_quantiles("run", runs, (0, 100)),
        **take_quantiles("ratio", known / usual, (0, 10, 90, 100)),
        **take_quantiles("deviation", np.abs(known / usual - 1), (50, 80)),
    }


def _describe_changes(intervals: np.ndarray) -> dict[str, float]:
    """Bigeminy changes much from one interval to the next, and little from one to the next but one."""
    relative = intervals / _median(intervals)
    steps = relative[1:] - relative[:-1]
    return {
        **take_quantiles("change", np.abs(steps), (25, 50, 75, 90, 100)),
        **take_quantiles("change in two", np.abs(relative[2:] - relative[:-2]), (25, 50, 90)),
        **take_quantiles("change in three", np.abs(relative[3:] - relative[:-3]), (50,)),
        **take_quantiles("lengthening", steps, (0, 100)),
    }


def _describe_order(intervals: np.ndarray) -> dict[str, float]:
    known = intervals[~np.isnan(intervals)]
    if len(known) < _FEWEST_INTERVALS:
        return dict.fromkeys(("entropy", "matches", "correlation", "turns", "skew"), np.nan)
    alike = np.abs(known[:, None] - known) < _ALIKE_SECONDS
    single = alike[:-1, :-1].sum() - (len(known) - 1)
    double = (alike[:-1, :-1] & alike[1:, 1:]).sum() - (len(known) - 1)
    centred, steps = known - known.mean(), np.diff(known)
    spread = max(centred.std(), 1e-6)
    return {
        # The sample entropy, set against the rate. The ones keep it finite where nothing matches.
        "entropy": float(np.log((single + 2) / (double + 1) / known.mean())),
        "matches": single / (len(known) - 1) / (len(known) - 2),
        "correlation": _mean(centred[1:] * centred[:-1]) / spread**2,
        "turns": _mean(steps[1:] * steps[:-1] < 0),
        "skew": _mean(centred**3) / spread**3,
    }


def _compare_with_neighbours(intervals: np.ndarray) -> np.ndarray:
    ratios, known = np.full(len(intervals), np.nan), ~np.isnan(intervals)
    if known.any():
        usual = scipy.ndimage.median_filter(intervals[known], _NEIGHBOURS, mode="mirror")
        ratios[known] = intervals[known] / usual
    return ratios


def _describe_early(ratios: np.ndarray, chosen: np.ndarray) -> dict[str, float]:
    """A true early beat is followed by a pause. A false one splits an interval into two short ones."""
    places = np.flatnonzero(chosen[:-1])  # Nothing is known to follow the last interval.
    own, following = ratios[places], ratios[places + 1]
    before = np.where(places > 0, ratios[places - 1], 1)
    pauses = following >= 1
    # A jolt is how much shorter an interval is than both of its neighbours.
    jolts = np.nan_to_num(np.minimum(before, following) - own)
    count = max(len(ratios), 1)
    return {
        "early": np.count_nonzero((own < _EARLY) & pauses) / count,
        "very early": np.count_nonzero((own < _VERY_EARLY) & pauses) / count,
        "late": np.count_nonzero(own > _LATE) / count,
        "earliest": float(own[pauses & ~np.isnan(own)].min(initial=1)),
        "jolt": float(jolts.max(initial=0)),
        "second jolt": float(np.sort(np.append(jolts, [0, 0]))[-2]),
        "pause": float(np.nan_to_num(following - own)[pauses].max(initial=0)),
    }


def _name(prefix: str, values: dict[str, float]) -> dict[str, float]:
    return {f"{prefix}: {name}": value for name, value in values.items()}


def _median(values: np.ndarray) -> float:
    (median,) = take_quantiles("", values, (50,)).values()
    return median


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan
