"""What goes into a paper: figures for one column of a journal, the table of models, and the methods."""

import re
from pathlib import Path

from orchestrator.report.ablation_plot import plot_ablations
from orchestrator.report.cautions import list_reservations
from orchestrator.report.drawing import Plot
from orchestrator.report.grid_plot import plot_grid
from orchestrator.report.methods import write_methods
from orchestrator.report.models import plot_models, tabulate_models
from orchestrator.report.outcome_plots import plot_outcome
from orchestrator.report.search_plots import plot_search
from orchestrator.report.study import Study
from orchestrator.report.typesetting import escape_latex, escape_markdown, write_latex, write_markdown
from workers.files import write_atomically
from workers.tasks.outcome import Outcome
from workers.tasks.wording import capitalise, state_conclusion

TEXT_SUFFIXES = (".md", ".tex")


def write_figures(study: Study, folder: Path) -> list[Path]:
    """Write each plot as SVG and as PDF. The title and the caption go into the files' properties."""
    outcome = study.outcome
    plots = [plot_models(outcome), *plot_outcome(outcome), *plot_ablations(outcome)]
    plots += [*plot_search(study), *plot_grid(study)]
    headed = [
        (plot, ". ".join(filter(None, [_mark_synthetic(study.data), _mark_fold(plot)]))) for plot in plots
    ]
    if outcome.test:
        headed.append(
            (plot_models(outcome.test, "models_on_test_data"), _mark_synthetic(_find_data(outcome.test)))
        )
    paths = []
    for plot, heading in headed:
        for kind, content in plot.render_for_column(heading).items():
            paths.append(folder / f"{plot.file_stem}.{kind}")
            _write(paths[-1], content)
    return paths


def write_table(study: Study, path: Path) -> None:
    """Write the table of models, and a second one for any test data."""
    write = write_latex if _is_latex(path) else write_markdown
    outcome, data = study.outcome, study.data
    caption = " ".join([_caption(outcome, data["name"], data), *list_reservations(study.results)])
    tables = [write(tabulate_models(outcome), caption)]
    if test := outcome.test:
        tables.append(write(tabulate_models(test), _caption(test, "the test data", _find_data(test))))
    _write(path, "\n".join(tables).encode())


def write_methods_file(study: Study, path: Path) -> None:
    escape = escape_latex if _is_latex(path) else escape_markdown
    _write(path, f"{escape(write_methods(study))}\n".encode())


def _caption(outcome: Outcome, data_name: str, data: dict[str, object]) -> str:
    headline = outcome.headline
    synthetic = "; synthetic, not real ECG" if data.get("synthetic") else ""
    return (
        f"{capitalise(headline.metric)} on {headline.held_out} ({data_name}{synthetic}). "
        f"Protocol: {headline.protocol}. Intervals are over subjects, and leads are paired by subject. "
        f"{state_conclusion(outcome)}"
    )


def _find_data(outcome: Outcome) -> dict[str, object]:
    data = outcome.metrics.get("data")
    return data if isinstance(data, dict) else {}


def _mark_synthetic(data: dict[str, object]) -> str:
    return "Synthetic data" if data.get("synthetic") else ""


def _mark_fold(plot: Plot) -> str:
    """The title is not printed, and a picture of one fold must not pass for one of all."""
    found = re.search(r", in fold (\d+)$", plot.title)
    return f"Fold {found[1]} alone" if found else ""


def _is_latex(path: Path) -> bool:
    return path.suffix.lower() == ".tex"


def _write(path: Path, content: bytes) -> None:
    with write_atomically(path) as file:
        file.write(content)
