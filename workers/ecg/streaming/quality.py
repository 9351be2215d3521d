"""Judging the signal around a stream's beats, as they are found."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import correlate1d

from workers.ecg.dsp.history import History, find_quantile
from workers.ecg.dsp.noise import LAG, SIDE_TIMES, Noise, NoiseMeter, find_drowned
from workers.ecg.streaming.causal_detector import BEFORE, Detections
from workers.ecg.streaming.filter import RATE
from workers.ecg.streaming.peaks import MAINS
from workers.files import Arrays, nest, unnest

_SIDES = BEFORE + np.rint(SIDE_TIMES * RATE).astype(np.int64)
_QRS = slice(BEFORE - 20, BEFORE + 20)
_RR_BEATS, _RR_TOLERANCE = 15, 0.15


class StreamQuality:
    """Marks the beats that lie in noise. Noise as large as the beats becomes a loss of signal."""

    def __init__(self) -> None:
        self._meter = NoiseMeter()
        # The meter is late, so the height that counts as clean is the one from a few clean beats ago.
        self._clean_heights = History(2 * LAG)
        self._intervals = History(_RR_BEATS)
        self._drowned = self._lost = False

    def push(self, beats: Detections, losses: list[float]) -> tuple[Detections, np.ndarray, list[float]]:
        """Return the beats that remain, which of them are noisy, and when the signal was lost."""
        if not len(beats.seconds):
            return beats, np.zeros(0, bool), self._join_losses(losses, beats.seconds)
        smooth = correlate1d(beats.windows, MAINS)
        noise = self._meter.push(smooth[:, _SIDES], np.ptp(smooth[:, _QRS], axis=1), beats.rr)
        drowned = find_drowned(noise, self._recall_clean_height(noise), self._drowned)
        after_drowned = np.concatenate([[self._drowned], drowned[:-1]])
        self._drowned = bool(drowned[-1])
        # In noise, an odd interval is more likely to come from a false or missed beat than from the heart.
        usual_rr = find_quantile(self._intervals.push(beats.rr)[1:], 0.6)
        doubtful = after_drowned | (noise.noisy & (np.abs(beats.rr / usual_rr - 1) > _RR_TOLERANCE))
        rr = np.where(doubtful, np.nan, beats.rr)
        beats = replace(beats, rr=rr, disturbed=beats.disturbed | after_drowned)
        losses = self._join_losses(losses + beats.seconds[drowned].tolist(), beats.seconds[~drowned])
        return beats.take(~drowned), noise.noisy[~drowned], losses

    def _recall_clean_height(self, noise: Noise) -> np.ndarray:
        clean = ~noise.noisy
        oldest = self._clean_heights.push(noise.height[clean])[:, 0][np.cumsum(clean)]
        return np.where(np.isnan(oldest), noise.height, oldest)

    def _join_losses(self, losses: list[float], beat_seconds: np.ndarray) -> list[float]:
        """Keep only the first loss of those that no beat separates."""
        events = [(time, True) for time in losses] + [(time, False) for time in beat_seconds.tolist()]
        first_losses = []
        for time, is_loss in sorted(events):
            if is_loss and not self._lost:
                first_losses.append(time)
            self._lost = is_loss
        return first_losses

    def state(self) -> Arrays:
        return nest("meter", self._meter.state()) | {
            "clean_heights": self._clean_heights.rows.copy(),
            "intervals": self._intervals.rows.copy(),
            "flags": np.array([self._drowned, self._lost]),
        }

    def restore(self, state: Arrays) -> None:
        self._meter.restore(unnest("meter", state))
        self._clean_heights.rows, self._intervals.rows = state["clean_heights"], state["intervals"]
        self._drowned, self._lost = state["flags"].tolist()
