"""Preparing the data once for each way that a plan needs it, and saying what was found."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from orchestrator.common.console import note, progress_bar, warn
from orchestrator.common.process import use_one_thread
from orchestrator.data.given_folds import read_given_folds
from orchestrator.data.leases import Leases
from orchestrator.data.locate import open_data
from orchestrator.data.pools import LocalPool
from orchestrator.spec.plan import Plan, describe_values
from orchestrator.spec.validation import build_settings
from workers.ecg.sources.scan import fold_warnings
from workers.errors import NotEnoughData, UserError
from workers.parallel import Pool, use_pools
from workers.plugins.exits import forbid_exit
from workers.store.interface import Store
from workers.tasks.dataset import Dataset, Progress
from workers.tasks.interface import SOURCE_SETTINGS, Settings, Task

MAX_PREPARATIONS = 64
_SHOWN = 5


class Datasets:
    """The prepared data sets of one source."""

    def __init__(
        self, task: Task[Any], data: str | None, store: Store, pools: Sequence[Pool] = (LocalPool(),)
    ) -> None:
        """Long preparations use the first of `pools` that works."""
        if data is None:
            raise UserError(
                "This sweep names no data. Give --data PATH (a folder of recordings, a manifest or a file), "
                "or try it with --data synthetic."
            )
        self.task, self.store, self._data = task, store, data
        self._pools = pools
        self.leases = Leases(store)  # These keep `clean` from removing what is prepared here.
        self._prepared: dict[tuple[Any, ...], Dataset] = {}

    @property
    def infos(self) -> dict[str, dict[str, Any]]:
        return {data.key: data.info for data in self._prepared.values()}

    def recipe(self, settings: Settings) -> tuple[Any, ...]:
        return tuple(getattr(settings, name) for name in _list_preparation(self.task))

    @contextmanager
    def preparing(self, label: str) -> Iterator[Progress]:
        """Yield a progress bar's update. Inside the block, a task prepares on the pools."""
        with progress_bar(label) as update, use_one_thread(), use_pools(self._pools), forbid_exit():
            yield update

    def read_folds(self, settings: Settings) -> dict[str, str] | None:
        """Return each subject's fold, if the data's manifest gives them."""
        source = open_data(self._data, settings, self.store)
        return read_given_folds(source, self.prepare(settings), getattr(settings, "fold_column", None))

    def prepare(self, settings: Settings) -> Dataset:
        recipe = self.recipe(settings)
        if recipe not in self._prepared:
            source = open_data(self._data, settings, self.store)
            with self.preparing("Preparing recordings") as update:
                self._prepared[recipe] = self.task.prepare(settings, source, self.store, update)
            self.leases.take(self._prepared[recipe].key)
        return self._prepared[recipe]


def _list_preparation(task: Task[Any]) -> list[str]:
    return list(dict.fromkeys([*task.preparation, *SOURCE_SETTINGS]))


@forbid_exit()
def prepare_plan(plan: Plan, datasets: Datasets) -> dict[int, str]:
    """Prepare all that the plan's trials read. Return the cells that the data cannot fill, and why."""
    task = datasets.task
    firsts = [build_settings(task, plan.defaults | cell | plan.repeats[0]) for cell in plan.cells]
    choices = {name: values for name, values in plan.space.items() if isinstance(values, list)}
    choices |= {"seed": plan.seeds} if plan.seeds else {}
    choices = {name: values for name, values in choices.items() if name in _list_preparation(task)}
    needed = {datasets.recipe(settings): settings for settings in firsts}
    for first in list(needed.values()):
        for values in itertools.islice(itertools.product(*choices.values()), MAX_PREPARATIONS + 1):
            with suppress(UserError):  # A trial that draws this combination fails, with the reason.
                settings = build_settings(task, first.model_dump() | dict(zip(choices, values, strict=True)))
                needed.setdefault(datasets.recipe(settings), settings)
    if len(needed) > MAX_PREPARATIONS:
        varied = [name for name in _list_preparation(task) if name in [*choices, *plan.grid_names]]
        raise UserError(
            f"This sweep would prepare the data in more than {MAX_PREPARATIONS} ways, which is the limit. "
            f"Give fewer values of {', '.join(varied)}."
        )
    for settings in needed.values():
        datasets.prepare(settings)
    kept = {tuple(entry.name for entry in datasets.prepare(one).entries) for one in needed.values()}
    if len(kept) > 1:
        warn(
            "This sweep's ways of preparing the data keep different recordings, so its trials are not all "
            "scored on the same ones. Leave the skipped recordings out of the data to compare like with like."
        )
    skipped = {}
    for index, (cell, settings) in enumerate(zip(plan.cells, firsts, strict=True)):
        try:
            task.check(settings, datasets.prepare(settings))
        except NotEnoughData as error:
            skipped[index] = str(error)
        except UserError as error:
            if not cell:
                raise
            raise UserError(f"With {describe_values(cell)}: {error}") from None
    if len(skipped) == len(plan.cells):
        raise NotEnoughData(skipped[0] if len(skipped) == 1 else f"No cell of the grid can run. {skipped[0]}")
    return skipped


def describe_data(info: dict[str, Any]) -> str:
    kind = " (synthetic, not real ECG)" if info["synthetic"] else ""
    left_out = "".join(f", {len(info[key])} {key}" for key in ("skipped", "duplicates") if info[key])
    layout = f" ({info['layout']}; see --layout)" if "layout_note" in info else ""
    leads = f"lead {', '.join(info['leads'])}" if info["leads"] else "beats only"
    counts = f"{info['subjects']} subjects{layout}, {info['recordings']} recordings{left_out}"
    return f"{info['name']}{kind}: {counts}, {leads}"


def announce_data(infos: list[dict[str, Any]]) -> None:
    """Print what the data holds, and its problems: each once, and a warning that recurs as one line."""
    for line in dict.fromkeys(map(describe_data, infos)):
        note(f"Data: {line}")
    found = {
        key: list(dict.fromkeys(line for info in infos for line in info[key]))
        for key in ("skipped", "duplicates", "warnings")
    }
    groups = {
        "skipped recordings": [f"Skipped: {line}" for line in found["skipped"]],
        "duplicates": found["duplicates"],
        "kinds of warning": fold_warnings(found["warnings"]),
    }
    for kind, lines in groups.items():
        for line in lines[:_SHOWN]:
            warn(line)
        if len(lines) > _SHOWN:
            warn(f"And {len(lines) - _SHOWN} more {kind}; `ecgswarm inspect` lists a folder's problems.")
