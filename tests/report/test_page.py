"""The page and the figures, as files and in a browser."""

import html
import io
import json
import re
import shutil
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
import yaml
from fontTools import subset
from fontTools.ttLib import TTFont
from matplotlib.figure import Figure
from stores import checked, made_up
from systems import bar

import rbo_dist
from rbo_dist.report.figures import search, sketches
from rbo_dist.report.figures.files import render
from rbo_dist.report.publish import publish_study
from rbo_dist.report.study import Study

BEAM = "problem=beam method=sborm"
OUT = Path("o")
HOSTILE = "</title><script>document.title='run'</script><img src=x> $\\oops{$"
# Loads the page as it was written, uses it, and leaves what it saw in its own body.
VISITOR = """<body><iframe src="o/report.html" onload="visit(this.contentWindow)"></iframe><script>
function visit(view) {
  const page = view.document, runs = page.querySelector("[data-name=summary]");
  const cost = [...runs.querySelectorAll("th")].find((cell) => cell.textContent === "cost");
  const costs = () => [...runs.querySelectorAll("tbody tr:not([hidden])")]
    .map((row) => row.cells[cost.cellIndex].textContent);
  const seen = { title: page.title, heading: page.querySelector("h1").textContent, orders: [] };
  for (const _ of [1, 2, 3]) { cost.click(); seen.orders.push(costs()); }
  const filter = runs.querySelector("input");
  filter.value = "missed";
  filter.dispatchEvent(new Event("input"));
  seen.filtered = costs();
  seen.alerts = [...page.querySelectorAll("[role=alert]")].map((alert) => alert.textContent);
  seen.widths = [...page.images].map((image) => image.naturalWidth);
  seen.sources = [...page.querySelectorAll("[src], [href]")]
    .map((element) => (element.getAttribute("src") ?? element.getAttribute("href")).slice(0, 5));
  document.body.textContent = JSON.stringify(seen);
}
</script>"""


def drawn(dataset, name):
    (sketch,) = (sketch for sketch in sketches(Study(dataset)) if sketch.name == name)
    return sketch.draw()


def test_the_page_works_offline_in_a_browser(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed. On Debian: apt-get install chromium")
    Path("own.yaml").write_text(yaml.safe_dump(bar(name=HOSTILE)))
    costs = [9, 1e7, -3, 100, 2e-5, *range(11, 25)]
    runs = [checked(cost, [7], 0.5 if cost == 100 else 1e-3) for cost in costs]
    publish_study(made_up("problem=own.yaml method=sborm repeats=20", [None, *runs]), OUT)
    Path("visitor.html").write_text(VISITOR)
    options = [
        "--headless",
        "--no-sandbox",  # which Chromium needs as root, as in CI
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    line = [browser, *options, (tmp_path / "visitor.html").as_uri()]
    dom = subprocess.run(line, capture_output=True, text=True, check=True, timeout=300).stdout
    seen = json.loads(html.unescape(re.search(r"<body>(\{.*\})", dom)[1]))

    assert seen["title"] == seen["heading"] == HOSTILE
    ascending, descending, restored = seen["orders"]
    assert [*map(float, ascending[:-1])] == sorted(costs)
    assert descending == [*ascending[-2::-1], "-"]
    assert [*map(float, restored[1:])] == costs
    assert seen["filtered"] == ["100"]
    assert "1 of 19 designs MISSES its target: repeat=4" in seen["alerts"][0]
    assert [width > 300 for width in seen["widths"]] == [True]
    assert set(seen["sources"]) == {"data:", "#sect"}


def test_report_remakes_the_same_files_from_the_store_alone(command):
    sweep = ["problem=beam", "method=monte_carlo", "samples=2000", "repeats=2", "engine=numpy"]
    command("run", *sweep, "cluster=serial", "out=o")
    made = [OUT / "report.html", *OUT.glob("tables/*"), *OUT.glob("figures/*")]
    before = {path: path.read_bytes() for path in made}
    assert b"/FontFile2" in before[OUT / "figures/axis_1_repeat.pdf"]  # embedded, and not Type 3
    for path in made:
        path.unlink()
    assert command("report", "o")[0] == 0
    assert {path: path.read_bytes() for path in made} == before


def test_a_report_leaves_nothing_of_the_last_one_but_keeps_the_users_files():
    runs = [checked(cost, [1, 1], 5e-4) for cost in (1, 2)]
    publish_study(made_up(f"{BEAM} starts=2", runs), OUT)
    assert (OUT / "figures/starts.svg").exists()
    (OUT / "figures/mine.pdf").write_text("mine")
    publish_study(made_up(BEAM, runs[:1]), OUT, page=False)
    left = {path.stem for path in OUT.rglob("[!.]*.*")}
    assert left == {"mine", "runs", "summary"}


def test_a_figure_that_cannot_be_drawn_loses_nothing_else(command, monkeypatch):
    monkeypatch.setattr(search, "convergence", lambda study: 1 / 0)
    Path("own.yaml").write_text(yaml.safe_dump(bar()))
    keys = ["problem=own.yaml", "method=sborm", "samples=2000", "engine=numpy", "cluster=serial"]
    status, out, error = command("run", *keys, "out=o")
    assert (status, "Status: converged" in out) == (0, True)
    assert "Could not make the figure convergence" in error
    assert "Could not make the figure convergence" in (OUT / "report.html").read_text()
    assert rbo_dist.open_results(OUT)["status"] == "converged"
    assert command("report", "o")[0] == 1


def test_a_folder_that_cannot_take_the_report_is_named(command):
    made_up(BEAM, [checked(1, [1, 1], 5e-4)], OUT)
    (OUT / "report.html").mkdir()
    status, _, error = command("report", "o")
    assert status == 1
    assert f"cannot write the report to {OUT / 'report.html'}" in error
    (OUT / "report.html").rmdir()
    assert command("report", "o")[0] == 0


@pytest.mark.parametrize("run", [None, {"status": "failed", "message": "It broke."}])
@pytest.mark.parametrize(("axes", "count"), [("", 1), ("target=0.1,0.01 starts=2 repeats=2", 8)])
def test_a_study_without_one_result_has_a_page_that_says_so(command, run, axes, count):
    made_up(f"{BEAM} {axes}", [run] * count, OUT)
    assert command("report", "o")[0] == 0
    assert ("It broke." if run else "did not end yet") in (OUT / "report.html").read_text()
    assert not (OUT / "figures").exists()


def test_problems_methods_and_troubles_share_one_study(capsys):
    Path("own.yaml").write_text(yaml.safe_dump(bar(name=HOSTILE)))
    estimate = {"status": "converged", "cost": 1, "pf": 0.0, "pf_low": 0.0, "pf_high": 1e-3}
    runs = [
        checked(2700, [1275, 150], 2e-3, cut_set_share=[0.2, 0.8, 0], history_cost=[1, 3, 2]),
        {"status": "failed"},
        estimate | {"design": [1000, 100]},
        None,
        checked(15, [15], 0.3, "infeasible", history_cost=[4, 5, 6, 7]),
        None,
        *[estimate | {"design": [20], "pf": 2e-4}] * 2,
    ]
    overrides = "problem=beam,own.yaml method=sborm,monte_carlo starts=2"
    assert publish_study(made_up(overrides, runs), OUT)
    names = {"axis_1_problem", "axis_2_method", "starts", "cut_sets", "convergence"}
    assert {path.stem for path in OUT.glob("figures/*")} == names
    assert "<script>document" not in (OUT / "report.html").read_text()
    assert "Note on the figures" not in capsys.readouterr().err


def test_the_curve_joins_the_best_checked_costs_and_marks_what_falls_short():
    runs = [
        *(checked(30, [1, 1], 9e-4), checked(20, [2, 1], 5e-3)),
        *(checked(11, [1, 1], 0.05), checked(10, [2, 1], 0.05)),
        *(checked(5, [1, 1], 0.2, "infeasible"), None),
    ]
    dataset = made_up(f"{BEAM} target=1e-3,1e-2,1e-4 starts=2", runs)
    panel = drawn(dataset, "cost_of_reliability")[0].axes[0]
    (curve,) = (line for line in panel.lines if line.get_linestyle() == "-")
    np.testing.assert_equal(curve.get_xydata(), [[1e-4, np.nan], [1e-3, 30], [1e-2, 10]])
    (crosses,) = (line for line in panel.lines if line.get_marker() == "x")
    assert crosses.get_xydata().tolist() == [[1e-2, 10], [1e-4, 5]]


def test_a_series_keeps_its_colour_in_a_panel_that_lacks_another():
    beam, truss = (checked(1, [1] * size, 1e-4, history_cost=[3, 2, 1]) for size in (2, 4))
    dataset = made_up("problem=beam,truss method=sborm target=0.1,0.01", [beam, beam, None, truss])
    both, alone = (
        {line.get_label(): line.get_color() for line in panel.lines}
        for panel in drawn(dataset, "convergence")[0].axes
    )
    assert alone == {"target=0.01": both["target=0.01"]}
    assert both["target=0.1"] != both["target=0.01"]


def test_a_conventional_probability_is_not_drawn_against_a_buffered_target():
    def labels(**estimates):
        runs = [{"status": "converged", "pf": 1e-4, **estimates}] * 2
        dataset = made_up("problem=beam method=monte_carlo repeats=2", runs)
        (panel,) = drawn(dataset, "axis_1_repeat")[0].axes
        return [panel.get_ylabel(), *panel.get_legend_handles_labels()[1]]

    assert labels() == ["pf"]
    assert labels(buffered_pf=3e-4) == ["buffered pf", "target"]


def test_ten_thousand_runs_give_a_small_page_and_a_whole_csv_file():
    axes = "problem.design.mu_M.start=range(500,1500,10) problem.design.mu_T.start=range(50,150)"
    runs = [{"status": "converged", "pf": 0.999**index} for index in range(10_000)]
    assert publish_study(made_up(f"problem=beam method=monte_carlo {axes}", runs), OUT)
    assert (OUT / "report.html").stat().st_size < 1_000_000
    assert len((OUT / "tables/runs.csv").read_text().splitlines()) == 10_001
    assert (OUT / "figures/map.pdf").exists()


def test_a_reproduction_has_a_page_that_leaves_out_unfinished_tables(command):
    small = ["samples=10000", "check_samples=1000", "repeats=1", "engine=numpy", "cluster=serial"]
    assert command("reproduce", "sborm", "tables=1", *small, "out=o")[0] == 0
    page = (OUT / "report.html").read_text()
    assert re.findall(r'data-name="(\w+)"', page) == ["totals", "table_1", "scorecard", "studies"]
    made_up("study=sborm_omega", [None] * 15, OUT / "sborm/sborm_omega")
    assert command("report", "o")[0] == 1
    page = (OUT / "report.html").read_text()
    assert "15 runs are pending" in page
    assert re.findall(r'data-name="(table\w+)"', page) == ["table_1"]


def test_a_pdf_embeds_its_letters_without_the_fonts_layout_tables():
    figure, usual = Figure(), subset.Options().drop_tables
    figure.add_subplot(title="office β")
    (pdf,) = render(figure, ["pdf"]).values()
    streams = re.findall(rb"/Length1 [^>]*>>\s*stream\n(.*?)endstream", pdf, re.DOTALL)
    fonts = [TTFont(io.BytesIO(zlib.decompressobj().decompress(own))) for own in streams]
    assert any("beta" in font.getGlyphOrder() for font in fonts)
    assert not any("GPOS" in font or "GSUB" in font for font in fonts)
    assert subset.Options().drop_tables == usual
