"""A seeded synthetic cohort: each beat is a sum of Gaussian waves, and each person has their own."""

import datetime
import hashlib
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from workers.ecg.limits import MAX_SYNTHETIC_RECORDINGS, MAX_SYNTHETIC_SECONDS
from workers.ecg.recording import BeatLabels, Episode, Recording
from workers.errors import UserError, suggest

_FS = 500.0
_LEADS = ("II", "V1")
_BEFORE, _AFTER = 160, 280  # samples of a beat around its R peak
_TIME = (np.arange(-_BEFORE, _AFTER) / _FS).astype(np.float32)
_FIRST_DAY = datetime.date(2020, 1, 1)

# For each wave, the range over people of: its centre (s from R), width (s), and mV in II and in V1.
_WAVES = np.array(
    [
        [(-0.190, -0.130), (0.016, 0.026), (0.06, 0.20), (-0.06, 0.10)],  # P
        [(-0.034, -0.022), (0.005, 0.009), (-0.20, -0.02), (0.05, 0.30)],  # Q
        [(0.000, 0.000), (0.008, 0.013), (0.70, 1.60), (-1.30, -0.60)],  # R
        [(0.022, 0.038), (0.006, 0.012), (-0.40, -0.05), (-0.20, 0.15)],  # S
        [(0.090, 0.150), (0.030, 0.050), (-0.04, 0.06), (-0.02, 0.08)],  # ST segment
        [(0.210, 0.250), (0.040, 0.055), (0.05, 0.22), (-0.10, 0.15)],  # rise of T
        [(0.260, 0.310), (0.025, 0.040), (0.08, 0.30), (-0.15, 0.20)],  # peak of T
    ]
)
_VENTRICULAR = np.array(
    [
        [(0.000, 0.000), (0.020, 0.030), (1.10, 1.90), (0.80, 1.50)],
        [(0.060, 0.090), (0.020, 0.032), (-0.60, -0.20), (-0.50, -0.10)],
        [(0.260, 0.320), (0.050, 0.070), (-0.60, -0.30), (-0.50, -0.20)],
    ]
)
_DRIFT = 0.09  # how far the electrodes move a wave between recordings, as a share of its range over people
_CYCLE_SECONDS = (240, 480)  # With `af`, an episode starts about this often, and at least once.
_BIGEMINY = 0.2  # With `af`, about this share of the time between episodes is ventricular bigeminy.
_SHORTEST_INTERVAL = 0.3  # seconds
_FIBRILLATING = "f"  # The shape of a beat with no P wave. Its label is N.


@dataclass(frozen=True)
class SyntheticSource:
    """Makes each recording on demand. A person's waves depend only on the seed and their number."""

    subjects: int = 40
    recordings: int = 3  # of each subject, each on another day
    seconds: float = 20.0
    seed: int = 0
    ectopic: float = 0.0  # about this share of the beats is premature, half atrial and half ventricular
    af: float = 0.0  # about this share of the time is atrial fibrillation, and some of the rest bigeminy

    name = "synthetic cohort"
    synthetic = True

    def __post_init__(self) -> None:
        ranges = {
            "subjects": (1, MAX_SYNTHETIC_RECORDINGS),
            "recordings": (1, min(1000, MAX_SYNTHETIC_RECORDINGS // max(self.subjects, 1))),
            "seconds": (2, MAX_SYNTHETIC_SECONDS),
            "seed": (0, 2**63),
            "ectopic": (0, 0.5),
            "af": (0, 0.9),
        }
        for key, (low, high) in ranges.items():
            if not low <= getattr(self, key) <= high:
                raise UserError(f"synthetic: {key} must be from {low} to {high:,}, not {getattr(self, key)}.")

    @classmethod
    def parse(cls, options: str) -> "SyntheticSource":
        """Build a cohort from text such as `subjects=40,seconds=20`."""
        kinds: dict[str, type] = {field.name: type(field.default) for field in fields(cls)}
        values: dict[str, Any] = {}
        for option in filter(str.strip, options.split(",")):
            key, _, value = (part.strip() for part in option.partition("="))
            if key not in kinds:
                raise UserError(f"synthetic has no option '{key}'. {suggest(key, kinds)}")
            try:
                values[key] = kinds[key](value)
            except ValueError:
                kind = "a whole number" if kinds[key] is int else "a number"
                raise UserError(f"synthetic: {key} must be {kind}, not '{value}'.") from None
        return cls(**values)

    def fingerprint(self) -> str:
        options = (self.subjects, self.recordings, float(self.seconds), self.seed, float(self.ectopic))
        episodes = f" af={float(self.af)}" if self.af else ""
        return hashlib.sha256(f"synthetic {options}{episodes}".encode()).hexdigest()

    def names(self) -> list[str]:
        return [self._name(*divmod(i, self.recordings)) for i in range(self.subjects * self.recordings)]

    def load(self, index: int) -> Recording:
        number, visit = divmod(range(self.subjects * self.recordings)[index], self.recordings)
        person = np.random.default_rng([self.seed, number, 0])
        random = np.random.default_rng([self.seed, number, 1 + visit])
        waves, ventricular = _draw(_WAVES, person), _draw(_VENTRICULAR, person)
        interval = person.uniform(0.7, 1.05) * random.uniform(0.88, 1.12)
        day = _FIRST_DAY + datetime.timedelta(int(person.integers(365)) + 30 * visit)

        waves += _DRIFT * (_WAVES[..., 1] - _WAVES[..., 0]) * random.standard_normal(waves.shape)
        waves[:, 2:] *= random.uniform(0.9, 1.1, 2)
        waves[4:, :2] *= interval ** (1 / 3)  # Fridericia's rule for the QT interval
        shapes = {"N": _render(waves)}
        if self.af:
            shapes |= {_FIBRILLATING: _render(waves[1:]), "V": _render(ventricular)}
        if self.ectopic:
            waves[0] *= (0.8, 0.8, -0.7, -0.7)
            shapes |= {"A": _render(waves), "V": _render(ventricular)}
        episodes = self._plan_episodes(random) if self.af else []
        beats = (
            self._time_episodes(episodes, interval, random) if self.af else self._time_beats(interval, random)
        )
        labels = BeatLabels(beats.samples, np.where(beats.symbols == _FIBRILLATING, "N", beats.symbols))
        name = self._name(number, visit)
        return Recording(
            name=name,
            subject=name.partition("/")[0],
            fs=_FS,
            leads=_LEADS,
            signal=_compose(shapes, beats, round(self.seconds * _FS), random),
            date=day.isoformat(),
            sex="female" if person.random() < 0.5 else "male",
            age=float(person.integers(18, 90)),
            labels=labels,
            episodes=episodes,
        )

    def _name(self, number: int, visit: int) -> str:
        return f"synthetic_{number + 1:05d}/rec_{visit + 1}"

    def _time_beats(self, interval: float, random: np.random.Generator) -> BeatLabels:
        count = int(1.5 * self.seconds / interval) + 2
        breathing = np.sin(np.arange(count) * random.uniform(1.0, 1.8) + random.uniform(0, 2 * np.pi))
        intervals = interval * (1 + 0.03 * breathing + 0.015 * random.standard_normal(count))
        intervals[0] = random.uniform(0.1, interval)
        symbols = np.full(count, "N")
        for beat in np.flatnonzero(random.random(count - 2) < self.ectopic) + 1:
            if symbols[beat - 1] == "N":
                symbols[beat] = "A" if random.random() < 0.5 else "V"
                early = intervals[beat] * random.uniform(0.25, 0.38)
                intervals[beat] -= early
                intervals[beat + 1] += early if symbols[beat] == "V" else 0.2 * early
        samples = np.round(np.cumsum(intervals) * _FS).astype(np.int64)
        inside = samples < (self.seconds - 0.05) * _FS
        return BeatLabels(samples[inside], symbols[inside])

    def _plan_episodes(self, random: np.random.Generator) -> list[Episode]:
        cycles = max(1, round(self.seconds / random.uniform(*_CYCLE_SECONDS)))
        rest = 1 - self.af
        shares = {"N": rest * (1 - _BIGEMINY), "AFIB": self.af, "B": rest * _BIGEMINY}
        rhythms = ["N", "AFIB", "N", "B"] * cycles
        lengths = [shares[rhythm] / (2 if rhythm == "N" else 1) for rhythm in rhythms]
        ends = np.cumsum(lengths * random.uniform(0.6, 1.4, len(rhythms)))
        stops = (ends / ends[-1] * self.seconds).tolist()
        return list(map(Episode, [0.0, *stops], stops, rhythms))

    def _time_episodes(
        self, episodes: list[Episode], interval: float, random: np.random.Generator
    ) -> BeatLabels:
        """Lay beats episode by episode. In fibrillation they come faster, and each interval is drawn anew."""
        sinus = self._time_beats(interval, random)
        times: list[float] = []
        symbols: list[str] = []
        pace, spread = interval * random.uniform(0.65, 0.95), random.uniform(0.12, 0.25)
        for start, stop, rhythm in episodes:
            count = int((stop - start) / _SHORTEST_INTERVAL) + 1
            if rhythm == "AFIB":
                steps, kinds = pace * random.lognormal(0, spread, count), np.full(count, _FIBRILLATING)
            elif rhythm == "B":
                steps = interval * np.resize([0.65, 1.35], count) * random.normal(1, 0.015, count)
                kinds = np.resize(["V", "N"], count)
            else:
                first = min(int(np.searchsorted(sinus.samples, start * _FS)) + 1, len(sinus.samples))
                steps, kinds = np.diff(sinus.samples[first - 1 :][: count + 1]) / _FS, sinus.symbols[first:]
            laid = (times[-1] if times else 0.0) + np.cumsum(np.maximum(steps, _SHORTEST_INTERVAL))
            inside = int(np.searchsorted(laid, min(stop, self.seconds - 0.05)))
            times += laid[:inside].tolist()
            symbols += kinds[:inside].tolist()
        return BeatLabels(np.round(np.array(times) * _FS).astype(np.int64), np.array(symbols, "U1"))


def _draw(ranges: np.ndarray, random: np.random.Generator) -> np.ndarray:
    return ranges[..., 0] + (ranges[..., 1] - ranges[..., 0]) * random.random(ranges.shape[:-1])


def _render(waves: np.ndarray) -> np.ndarray:
    """One beat in both leads."""
    waves = waves.astype(np.float32)
    distance = np.minimum(np.abs(_TIME - waves[:, :1]) / waves[:, 1:2], 8)
    return (waves[:, 2:, None] * np.exp(-0.5 * distance**2)[:, None]).sum(axis=0)


def _compose(
    shapes: dict[str, np.ndarray], labels: BeatLabels, length: int, random: np.random.Generator
) -> np.ndarray:
    """Lay the beats on muscle noise, a wandering baseline and mains hum."""
    padded = random.standard_normal((len(_LEADS), _BEFORE + length + _AFTER), np.float32)
    padded *= random.uniform(0.01, 0.035)
    gains = (1 + 0.04 * random.standard_normal(len(labels.samples))).tolist()
    for sample, symbol, gain in zip(labels.samples.tolist(), labels.symbols.tolist(), gains, strict=True):
        padded[:, sample : sample + _BEFORE + _AFTER] += gain * shapes[symbol]
    signal = padded[:, _BEFORE : _BEFORE + length].copy()
    for low, high, largest in ((0.15, 0.35, 0.15), (0.5, 1.2, 0.03), (49.9, 50.1, 0.02)):  # Hz, Hz, mV
        phase = np.arange(length) * (random.uniform(low, high) / _FS) + random.random()
        wave = np.sin((2 * np.pi * (phase - np.floor(phase))).astype(np.float32))
        signal += random.uniform(0, largest, (len(_LEADS), 1)).astype(np.float32) * wave
    return signal
