"""A sweep's plots as MLflow artifacts."""

from orchestrator.common.console import warn
from orchestrator.report.ablation_plot import plot_ablations
from orchestrator.report.drawing import Plot, label
from orchestrator.report.grid_plot import plot_grid
from orchestrator.report.outcome_plots import plot_outcome
from orchestrator.report.search_plots import plot_search
from orchestrator.report.study import Study
from orchestrator.tracking.reader import RecordedSweep


def attach_plots(results: RecordedSweep) -> None:
    """Put the plots under `plots/` of the sweep's run, and the winner's own on its run too.

    This only warns of a failure: the results are recorded by now, and `report` draws the plots afresh.
    """
    if not results.ranking:
        return
    try:
        study, best = Study(results), results.best
        study.keep_importance()
        about = label(results.sweep.plan.name) + (", synthetic data" if study.data["synthetic"] else "")
        whose = "All folds" if best.is_pooled else f"Trial {best.number}"
        winners_plots = _render(
            [*plot_outcome(study.outcome), *plot_ablations(study.outcome)], f"{whose} of {about}"
        )
        results.tracking.write(
            results.run_id, _render([*plot_search(study), *plot_grid(study)], about) | winners_plots
        )
        if not best.is_pooled:
            results.tracking.write(best.run_id, winners_plots)
    except Exception as error:
        warn(f"The results are recorded, but their plots could not be added to MLflow: {error}")


def _render(plots: list[Plot], about: str) -> dict[str, bytes]:
    return {
        f"plots/{plot.file_stem}.png": plot.render("png", f"{label(plot.title, 75)}\n{about}")
        for plot in plots
    }
