"""Which trial wins each fold of a cross-validated sweep, and the one outcome that they give together.

A fold's winner is chosen by that fold's objective alone, so none of its held-out subjects has a say.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from orchestrator.report.comparison import SPLIT_SETTINGS
from orchestrator.spec.plan import describe_values
from orchestrator.tracking.records import SweepRecord, TrialRecord, rank
from workers.tasks.core.pooling import can_be_pooled, describe_pooled, pool_outcomes
from workers.tasks.dataset import Dataset
from workers.tasks.evaluation import compare_outcomes
from workers.tasks.outcome import Lines, Outcome

Winners = list[TrialRecord]  # One for each fold, in their order.

_LONGEST_LEGEND = 2  # So many settings name a line of the grid's plot.


class FoldWinners:
    def __init__(
        self,
        sweep: SweepRecord,
        trials: Sequence[TrialRecord],
        read_outcome: Callable[[TrialRecord], Outcome],
        open_data: Callable[[TrialRecord], Dataset],
    ) -> None:
        self._sweep, self._trials = sweep, trials
        self._read_outcome, self._open_data = read_outcome, open_data
        by_cell = {
            cell: self._pick([trial for trial in trials if trial.cell == cell]) for cell in sweep.cells
        }
        self.by_cell = {cell: winners for cell, winners in by_cell.items() if winners}
        # Cells that hold out other subjects, or ask another question, cannot compete. The first one leads.
        problems = {cell: self._describe_problem(winners) for cell, winners in self.by_cell.items()}
        self._competing = [cell for cell in problems if problems[cell] == next(iter(problems.values()))]
        self.overall = self._pick([trial for trial in trials if trial.cell in self._competing])

    @property
    def saved(self) -> TrialRecord:
        """The winner whose values won the most folds, or of equals the earliest fold's."""
        wins = Counter(describe_values(winner.params) for winner in self.overall)
        return max(self.overall, key=lambda winner: wins[describe_values(winner.params)])

    def is_whole(self, trial: TrialRecord) -> bool:
        outcome = self._read_outcome(trial)
        return not outcome.quick and can_be_pooled(outcome, self._open_data(trial))

    def pool(self) -> Outcome:
        """Its metrics have the key `selection`, which says what was chosen and how the other cells did."""
        pooled = self._pool(self.overall)
        selection: dict[str, Any] = {
            "winners": [
                {"fold": one.fold, "trial": one.number, "params": one.params}
                | {"objective": one.objective, "held_out": one.held_out}
                for one in self.overall
            ],
            "saved_trial": self.saved.number,
            "search": self._measure_gain(pooled),
        }
        if len(self._sweep.cells) > 1:
            cells = {
                cell: self._pool(some) for cell, some in self.by_cell.items() if all(map(self.is_whole, some))
            }
            selection["cells"] = [
                {"cell": self._sweep.plan.cells[at]} | describe_pooled(one) for at, one in cells.items()
            ]
            pooled.figures[:0] = self._draw_cells(cells)
        if len(self._competing) < len(self.by_cell):
            first = describe_values(self._sweep.plan.cells[self._competing[0]])
            pooled.warnings.append(
                f"The grid's cells pose different problems, and no score picks among those. This verdict is "
                f"for the first ({first:.100}). Each cell has its own."
            )
        pooled.metrics["selection"] = selection
        return pooled

    def _pick(self, trials: Sequence[TrialRecord]) -> Winners:
        """Empty unless every fold has a trial that finished."""
        rankings = [rank(trial for trial in trials if trial.fold == fold) for fold in self._sweep.plan.folds]
        return [ranking[0].first for ranking in rankings] if all(rankings) else []

    def _pool(self, winners: Winners) -> Outcome:
        return pool_outcomes(list(map(self._read_outcome, winners)), list(map(self._open_data, winners)))

    def _describe_problem(self, winners: Winners) -> list[Any]:
        described: list[Any] = [winners[0].settings.get(name) for name in SPLIT_SETTINGS]
        for outcome in map(self._read_outcome, winners):
            described += [outcome.headline.protocol, outcome.headline.metric, outcome.fingerprint]
            described.append(outcome.per_subject and outcome.per_subject.subjects)
        return described

    def _measure_gain(self, pooled: Outcome) -> dict[str, Any] | None:
        """Compare the winners with the first configuration, over all subjects."""
        firsts = self._pick(
            [one for one in self._trials if (one.cell, one.configuration) == (self._competing[0], 0)]
        )
        had_choice = len(self._competing) * self._sweep.plan.configurations > 1
        if not (had_choice and firsts and all(map(self.is_whole, firsts))):
            return None
        first = self._pool(firsts)
        verdict = compare_outcomes(pooled, first, "the first configuration")
        return verdict.model_dump() | {"first": {"trial": firsts[0].number, "value": first.headline.value}}

    def _draw_cells(self, outcomes: dict[int, Outcome]) -> list[Lines]:
        """Draw the pooled scores against the grid's first number, with a line for each other value."""
        cells = {index: dict(self._sweep.plan.cells[index]) for index in outcomes}
        for index, cell in cells.items():
            if cell.get("subjects", 0) is None:  # This stands for everyone.
                cell["subjects"] = outcomes[index].verdict.subjects
        return self._draw_lines(cells, outcomes)

    def _draw_lines(self, by_index: dict[int, dict[str, Any]], outcomes: dict[int, Outcome]) -> list[Lines]:
        cells = list(by_index.values())
        shared = [name for name in self._sweep.plan.grid_names if all(name in cell for cell in cells)]
        numbers = [name for name in shared if all(type(cell[name]) in (int, float) for cell in cells)]
        axis = next((name for name in numbers if len({cell[name] for cell in cells}) > 1), None)
        if axis is None or not outcomes:
            return []
        points: dict[str, dict[float, float]] = {}
        rivals: dict[str, dict[float, float]] = {}
        for index, outcome in outcomes.items():
            others = [(name, value) for name, value in by_index[index].items() if name != axis]
            legend = describe_values(dict(others[:_LONGEST_LEGEND]))
            legend += " ..." if len(others) > _LONGEST_LEGEND else ""
            place, headline = by_index[index][axis], outcome.headline
            points.setdefault(f"{headline.model} {legend}".strip(), {})[place] = headline.value
            for name, value in headline.baselines.items():  # Each is drawn at its best among the cells.
                rivals.setdefault(name, {})[place] = max(value, rivals.get(name, {}).get(place, value))
        lines = {
            name: (sorted(line), [line[x] for x in sorted(line)]) for name, line in (points | rivals).items()
        }
        places = [cell[axis] for cell in cells]
        metric = next(iter(outcomes.values())).headline.metric
        spans_decades = 0 < 50 * min(places) < max(places)
        title = f"Cross-validated score by {axis}"
        return [
            Lines(name="cells", title=title, x_label=axis, y_label=metric, lines=lines, log_x=spans_decades)
        ]
