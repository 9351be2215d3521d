"""The page, for every shape of sweep."""

import math
import warnings
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.report.artifacts import attach_plots
from orchestrator.report.document import write_report
from orchestrator.report.drawing import label
from orchestrator.report.study import Study
from orchestrator.report.tables import defuse, write_csv
from orchestrator.tracking.client import Tracking
from tests.orchestrator.report.invented import Page, invent, outcome, read_csv
from workers.tasks.outcome import Ablation, Confusion, Lines

UNIT = {"low": 0.0, "high": 1.0}
ODD_NAMES = ["<script>", "=1+1", r"$\oops$", "_first", "患者", "</text>&amp;"]


@pytest.fixture
def report(tmp_path):
    def write(*trials, **plan):
        write_report(invent(*trials, **plan), tmp_path / "report.html")
        return Page(tmp_path / "report.html")

    return write


def test_one_trial_leads_with_the_answer(report):
    page = report(({}, outcome(plain_merge=0.65, also={"top-3": 0.95})))
    answer = page.text.partition("Trials")[0]
    for words in [
        "Top-1 per beat on 10 control subjects 0.800 95% interval 0.700 to 0.900",
        "HTM, with the combiner 0.800 HTM, plain merge 0.650 lda (baseline) 0.600 chance 0.050",
        "The difference is +0.200, but there are no results by subject to test it with.",
        "0.150 above the plain merge.",
        "Protocol cross-record Data ward 7: 20 subjects, 40 recordings, lead II",
        "top-3 0.950",
    ]:
        assert words in answer
    assert page.plots == {}
    assert "synthetic" not in page.text


def test_the_verdict_comes_first_and_the_test_data_and_the_ablations_have_their_own(report):
    winner = outcome(0.9, right=range(76, 86))
    winner.test = outcome(right=range(40, 50), held_out="10 strangers")
    part = Ablation(
        value=0.7, difference=-0.1, interval=(-0.2, -0.05), conclusion="worse", changes={"passes": 0}
    )
    winner.ablations = {"no_learning": part}
    first = outcome(0.5, right=range(66, 76))
    page = report(({"x": 0.1}, first), ({"x": 0.2}, winner), space={"x": UNIT}, test_data="/other")
    expected = [
        "Better: the HTM is better than the strongest baseline, lda. The difference is +0.205 (95%",
        "Mean over subjects: HTM 0.805, lda 0.600",
        "On the test data Nothing was learned or chosen on /other",
        "Worse: the HTM is worse than the strongest baseline, lda. The difference is -0.155",
        "no_learning 0.700 -0.100 (95% interval -0.200 to -0.050) helps passes=0",
        "Did the search help? Better: the winner is better than trial 1, which scores 0.705 held out.",
    ]
    places = [page.text.index(words) for words in expected]
    assert places == sorted(places)
    assert "no_learning" in page.plots["ablations"]


def test_the_winner_has_the_best_mean_objective_whatever_it_scores_held_out(report):
    scores = [(0.9, 0.99), (0.1, 0.98), (0.6, 0.71), (0.62, 0.75)]
    trials = [({"x": n // 2 / 2, "seed": n % 2}, outcome(o, value=h)) for n, (o, h) in enumerate(scores)]
    page = report(*trials, space={"x": UNIT}, seeds=[0, 1])
    assert "control subjects 0.710" in page.text
    assert "trial 3 of 4, chosen by top-1 on the optimisation subjects (0.610)" in page.text
    assert "the seeds score 0.710, 0.750 (mean 0.730)" in page.text
    assert [row["best"] for row in page.csv] == ["false", "false", "true", "false"]


def test_a_search_with_choices_and_trials_that_did_not_finish(report):
    space = {"x": {"low": 0.01, "high": 1, "log": True}, "kind": ["a", "b", None], "on": [True, False]}
    points = [(None, "c", True), (0.02, "a", False), (0.1, None, True), (0.5, "b", False), (0.9, "a", True)]
    trials = [(dict(zip(space, point, strict=True)), n / 10) for n, point in enumerate(points)]
    trials += [(trials[1][0], ("failed", "Out of memory.")), (trials[2][0], ("stopped", "Below the median."))]
    page = report(*trials, space=space)
    assert {"failed", "stopped", "winner"} <= set(page.plots["search_history"])
    assert {"x", "kind", "on"} <= set(page.plots["parameter_importance"])
    assert {"a", "b", "c", "true", "0.01", "objective"} <= set(page.plots["parallel_coordinates"])
    assert "noisy: only 5 configurations" in page.text
    assert "6 failed Out of memory. 7 stopped Below the median." in page.text


def test_importance_finds_the_setting_that_matters():
    points = [{"x": n / 39, "kind": "abc"[n * 7 % 3]} for n in range(40)]
    for name, score in {"x": lambda p: -((p["x"] - 0.5) ** 2), "kind": lambda p: p["kind"] == "b"}.items():
        results = invent(*((p, float(score(p))) for p in points), space={"x": UNIT, "kind": list("abc")})
        assert Study(results).importance[name] > 0.9


def test_a_grid_is_subjects_by_passes(report):
    cells = [{"subjects": subjects, "passes": passes} for subjects in (10, 99) for passes in (1, 10, 100)]
    trials = [(cell, outcome(n / 10, value=0.8 + n / 100)) for n, cell in enumerate(cells[:4])]
    page = report(*trials, (cells[4], ("failed", "No.")), cells=cells, skipped_cells={5: "Too few subjects."})
    texts = page.plots["grid_heat_map"]
    assert {"passes", "subjects=10", "subjects=99"} <= set(texts)
    assert "0.800 0.810 0.820 0.830 none skipped" in " ".join(texts)
    assert "subjects=99 passes=1 4 0.300 0.830 0.700 to 0.900 0.600 0.050" in page.text
    assert "Skipped: Too few subjects." in page.text


def test_a_list_of_grids_has_a_row_for_each_cell_and_names_a_leaky_one(report):
    cells = [{"model": "htm"}, {"model": "svm", "c": 1}, {"model": "svm", "c": 70}]
    page = report(
        *zip(cells, [0.5, 0.4, outcome(0.3, protocol="mixed (leaky)", chance=0.75)], strict=True), cells=cells
    )
    assert {"model=htm", "model=svm c=70"} <= set(page.plots["grid_heat_map"])
    assert "mixed (leaky) The result cannot be told from chance" in page.text


@pytest.mark.parametrize("trials", [[], [({}, ("failed", "Out of memory."))]])
def test_no_trial_has_finished(report, trials):
    page = report(*trials)
    assert "No trial has finished" in page.text
    assert [row["cause"] for row in page.csv] == [cause for _, (_, cause) in trials]


def test_undefined_scores_and_empty_figures(report, tmp_path):
    lines = {"gap": ([0, 1], [math.nan, math.nan]), "none": ([], [])}
    figures = [
        Lines(name="curve", title="", x_label="", y_label="", lines=lines, log_x=True),
        Confusion(title="", labels=[], counts=[]),
    ]
    page = report(({}, outcome(figures=figures, value=math.nan, interval=None, baselines={"lda": math.nan})))
    assert "lda (baseline) undefined" in page.text
    assert list(page.plots) == ["curve"]
    assert "nan%" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_users_text_stays_text(report, capfd):
    figures = [
        Lines(
            name="curve", title="<b>", x_label="$x", y_label="$y$", lines=dict.fromkeys(ODD_NAMES, ([1], [1]))
        ),
        Confusion(title="", labels=ODD_NAMES, counts=[[1] * len(ODD_NAMES)] * len(ODD_NAMES)),
    ]
    cells = [{"lead": name} for name in ODD_NAMES]
    trials = [(cell, outcome(n / 10, figures, [cell["lead"]])) for n, cell in enumerate(cells)]
    data = {"name": "=1+1", "skipped": ["<script>.csv: it is empty", "bad\udcff\x1b"]}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        page = report(*trials, cells=cells, data=data, description="<script>alert(1)</script>")
    assert "script" not in page.tags
    for words in [*ODD_NAMES, "<script>alert(1)</script>", "<script>.csv: it is empty", r"bad\udcff\x1b"]:
        assert words in page.text
    for plot in ("curve", "confusion_matrix", "parallel_coordinates"):
        assert set(ODD_NAMES) <= set(page.plots[plot])
    assert [row["params.lead"] for row in page.csv[:2]] == ["<script>", "'=1+1"]
    assert page.csv[0]["data"] == "'=1+1"
    assert capfd.readouterr().err == ""


@given(st.sampled_from(["", " ", "\t", "\r", "\n"]), st.sampled_from("=+-@"), st.text(max_size=20))
def test_no_cell_starts_a_formula(space, start, rest):
    (row,) = read_csv(write_csv(invent(({}, ("failed", space + start + rest)))))
    assert not row["cause"].lstrip().startswith(tuple("=+-@"))
    assert start in row["cause"]


def test_numbers_stay_numbers():
    assert [defuse(cell) for cell in (-0.25, 3, None, "II")] == [-0.25, 3, None, "II"]
    assert read_csv(write_csv(invent(({}, -1 / 3))))[0]["objective"] == repr(-1 / 3)


@given(st.text(max_size=40), st.integers(4, 30))
def test_a_label_is_one_short_printable_line(text, length):
    assert label(text, length).isprintable()
    assert len(label(text, length)) <= length


def test_a_plot_that_fails_only_warns(capsys):
    uneven = Lines(name="curve", title="", x_label="", y_label="", lines={"a": ([1, 2], [1])})
    attach_plots(invent(({}, outcome(figures=[uneven]))))
    assert "The results are recorded, but their plots could not be added" in capsys.readouterr().err


def test_kept_importances_serve_only_the_same_results(tmp_path, monkeypatch):
    def study(last):
        trials = [({"x": n / 4, "y": n % 2}, score) for n, score in enumerate([0.1, 0.2, 0.3, last])]
        return Study(replace(invent(*trials, space={"x": UNIT, "y": UNIT}), tracking=Tracking(tmp_path)))

    first = study(0.4)
    first.keep_importance()
    monkeypatch.setattr("orchestrator.report.study.measure_importance", lambda *_: {"measured": 1})
    assert study(0.4).importance == first.importance
    assert study(0.5).importance == {"measured": 1}
