"""What goes into a paper, and words that must not mislead."""

import re
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.report.saving import save_report
from orchestrator.report.tables import write_csv
from orchestrator.report.typesetting import escape_latex, escape_markdown
from orchestrator.tracking.writer import list_metrics
from tests.orchestrator.report.invented import Page, invent, outcome, read_csv
from workers.errors import UserError
from workers.tasks.outcome import Confusion
from workers.tasks.wording import explain_verdict

NAME = r"R&D_50% \input{x} | <b>"
COLUMN_POINTS = 3.5 * 72


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    matrix = Confusion(name="../out", title="Answers", labels=["a", "b"], counts=[[3, 1], [0, 4]])
    trials = [
        ({"kind": kind, "x": n / 4}, outcome(n / 10, [matrix], right=range(70 + n, 80 + n)))
        for n, kind in enumerate("abab")
    ]
    trials[-1][1].metrics["columns"] = {"sparsity": 0.125, "overlap_within": 0.6, "overlap_between": 0.2}
    results = invent(
        *trials,
        cells=[{"kind": "a"}, {"kind": "b"}],
        space={"x": {"low": 0.0, "high": 1.0}},
        data={"name": NAME, "synthetic": True},
    )
    tables = [folder / "table.md", folder / "table.tex"]
    return save_report(
        results, folder / "page.html", None, folder / "figures", tables, folder / "methods.tex"
    )


def test_every_figure_of_the_page_fits_one_column_in_legible_type(saved):
    drawn = {name.replace("../", "___") for name in Page(saved.page).plots} | {"models"}
    files = sorted(saved.figures[0].parent.iterdir())
    assert files == sorted(saved.figures)
    assert {file.name for file in files} == {f"{name}.{kind}" for name in drawn for kind in ("svg", "pdf")}
    for file in files:
        content = file.read_bytes()
        if file.suffix == ".pdf":
            assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1]) <= COLUMN_POINTS
            assert b"/Type3" not in content
        else:
            assert float(ElementTree.fromstring(content).get("width").removesuffix("pt")) <= COLUMN_POINTS
            assert min(map(float, re.findall(rb"font(?:-size)?: ([\d.]+)px", content))) >= 7
            assert b"Synthetic data" in content


def test_the_page_shows_what_each_setting_does_and_the_codes(saved):
    page = Page(saved.page)
    titles = [text for text in page.plots["parameter_effects"] if text.endswith("%")]
    assert [title.split()[0] for title in titles] == ["x", "kind"]
    assert "sparsity 12.5%" in page.text
    assert "overlap between classes 20.0%" in page.text


def test_the_tables_have_each_models_interval(saved):
    markdown, latex = (table.read_text() for table in saved.tables)
    assert "| HTM | 0.775 | 0.700 to 0.900 |" in markdown
    assert re.search(
        r"\| lda \| 0\.600 \| 0\.600 to 0\.600 \| \+0\.175 \(\+0\.1\d\d to \+0\.\d+\) \|", markdown
    )
    assert r"HTM & 0.775 & 0.700 to 0.900 &" in latex
    assert r"R\&D\_50\% \textbackslash{}input\{x\}" in latex
    assert all("synthetic, not real ECG" in text for text in (markdown, latex))


def test_the_methods_come_from_the_record(saved):
    for words in (
        f"40 synthetic recordings, not real ECG, of 20 subjects ({NAME}; lead II",
        "cross-record",
        "A grid of 2 cells varied kind.",
        "TPE sampler (seed 0) we tried 2 configurations of the HTM in each cell (x: 0.0 to 1.0)",
        "(kind=b x=0.75) was chosen by top-1 on the optimisation subjects",
        "were lda.",
        "ecgswarm 0",
    ):
        assert words in saved.methods
    assert (saved.page.parent / "methods.tex").read_text() == escape_latex(saved.methods) + "\n"


def test_outputs_are_checked_before_any_is_written(tmp_path):
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("path,subject\n")
    with pytest.raises(UserError, match="would replace"):
        save_report(invent(({}, 0.5)), tmp_path / "page.html", manifest)
    with pytest.raises(UserError, match=r"ends in \.md or \.tex"):
        save_report(invent(({}, 0.5)), tmp_path / "page.html", None, tables=[tmp_path / "table.doc"])
    assert list(tmp_path.iterdir()) == [manifest]


@given(st.text(st.sampled_from("\\{}$%&#_^~|<>[]*`-1a \n"), max_size=20))
def test_users_text_stays_text(text):
    plain = re.sub(r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[*]\}|\$-\$", "", escape_latex(text))
    assert not set(plain) & set("\\{}$%&#_^~\n")
    assert not set(re.sub(r"\\.", "", escape_markdown(text))) & set("\\|<>[]*`\n")


@pytest.mark.parametrize(("right", "carries"), [([60] * 9 + [100], True), ([10] * 9 + [5], False)])
def test_a_subject_is_said_to_carry_a_difference_only_if_they_do(right, carries):
    assert ("who carries most of it" in explain_verdict(outcome(right=right).verdict)) == carries


def test_each_difference_in_the_csv_names_its_baseline():
    found = outcome(baselines={"lda": 0.6, "tuned_lda": 0.815})
    found.metrics["difference"] = {"baseline": "lda", "top1": 0.2}
    results = invent(({}, found))
    results.trials[0].rival, results.trials[0].metrics = found.verdict.rival, list_metrics(found)
    (row,) = read_csv(write_csv(results))
    assert float(row["metrics.difference"]) == pytest.approx(-0.015)
    assert row["metrics.difference.against"] == "tuned_lda"
    assert row["metrics.difference.top1.against"] == "lda (best untuned baseline, all subjects)"
