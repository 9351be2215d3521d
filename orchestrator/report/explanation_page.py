"""Writing what `explain` found: one page, or a picture for each example."""

from pathlib import Path

from orchestrator.report.explanation_plot import Case, plot_case
from orchestrator.report.page import write_page
from orchestrator.report.typesetting import Table
from workers.errors import UserError
from workers.files import check_target, write_atomically

_PAGES, _PICTURES = (".html", ".htm"), (".png", ".svg", ".pdf")


def check_output(path: Path) -> None:
    if path.suffix.lower() not in (*_PAGES, *_PICTURES):
        raise UserError(f"--output {path}: give a file name that ends in .html, {', '.join(_PICTURES)}.")
    check_target("--output", path)


def tabulate_cases(cases: list[Case]) -> Table:
    rows = []
    for case in cases:
        classes = case.insight.code.classes if case.insight.code else ()
        overlaps = ", ".join(f"{one.overlaps.mean():.0%} with {one.name}" for one in classes)
        time = None if case.time is None else f"{case.time:.2f}"
        rows.append([case.subject, case.recording, time, case.truth, case.answer, overlaps or None])
    return Table(["subject", "recording", "time", "truth", "answer", "overlap"], rows)


def write_explanation(cases: list[Case], name: str, choice: str, synthetic: bool, path: Path) -> list[Path]:
    """`choice` says how the examples were chosen. Several pictures are numbered: FILE-1.png, FILE-2.png."""
    plots = [plot_case(case, number) for number, case in enumerate(cases, 1)]
    if path.suffix.lower() in _PAGES:
        cautions = ["The data is synthetic, not real ECG."] * synthetic
        table = tabulate_cases(cases)
        write_page(
            path, "explanation.html", name=name, choice=choice, cautions=cautions, table=table, plots=plots
        )
        return [path]
    numbered = [path.with_stem(f"{path.stem}-{number}") for number in range(1, len(plots) + 1)]
    paths = numbered if len(plots) > 1 else [path]
    for plot, target in zip(plots, paths, strict=True):
        picture = plot.render(path.suffix[1:].lower(), plot.title + " (synthetic data)" * synthetic)
        with write_atomically(target) as file:
            file.write(picture)
    return paths
