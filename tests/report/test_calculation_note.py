"""The page of one design, in a browser on screen and on paper."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

import rbo_dist

MODE = "<b>yields</b> $x^{"
PROBLEM = {
    "design": {"area": {"bounds": [100, 2000]}},
    "random": {
        "load": {"dist": "gumbel", "mean": 1e5, "cov": 0.2, "characteristic": 0.98},
        "strength": {"dist": "lognormal", "mean": 380, "cov": 0.07, "characteristic": 0.05},
    },
    "cost": "area",
    "failure": {MODE: "load/area > strength", "slips": "load > 600*area"},
    "target": {"beta": 3},
}
VISITOR = """<body><iframe src="o/report.html" width=1200 onload="visit(this.contentWindow)">
</iframe><script>
function visit(view) {
  const page = view.document, folded = () => page.querySelectorAll("details:not([open])").length;
  const seen = { text: page.body.innerText, folded: [folded()] };
  seen.widths = [...page.images].map((image) => image.naturalWidth);
  seen.overflow = page.documentElement.scrollWidth > view.innerWidth;
  for (const name of ["beforeprint", "afterprint"]) {
    view.dispatchEvent(new Event(name));
    seen.folded.push(folded());
  }
  document.body.textContent = JSON.stringify(seen);
}
</script>"""


@pytest.fixture
def browse(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed. On Debian: apt-get install chromium")
    options = [
        "--headless",
        "--no-sandbox",  # which Chromium needs as root, as in CI
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]

    def call(file, *more):
        line = [browser, *options, *more, (tmp_path / file).as_uri()]
        return subprocess.run(line, capture_output=True, text=True, check=True, timeout=300).stdout

    return call


def test_the_page_stands_alone_on_screen_and_in_print(browse):
    Path("own.yaml").write_text(yaml.safe_dump(PROBLEM))
    keys = {"engine": "numpy", "cluster": "serial", "seed": 4711, "out": "o"}
    rbo_dist.run_study(problem="own.yaml", **keys)
    Path("visitor.html").write_text(VISITOR)
    dom = browse("visitor.html", "--dump-dom")
    seen = json.loads(html.unescape(re.search(r"<body>(\{.*\})", dom)[1]))
    for words in (MODE, "partial factor", "std of load", "ten times less", "Seed: 4711", "151846"):
        assert words in seen["text"]
    assert "Could not make" not in seen["text"]
    assert len(seen["widths"]) >= 3
    assert min(seen["widths"]) > 300
    assert (seen["overflow"], seen["folded"]) == (False, [1, 0, 1])

    # A tagged PDF lists the headings that were printed, as plain text.
    browse("o/report.html", "--print-to-pdf=note.pdf", "--generate-pdf-document-outline")
    printed = Path("note.pdf").read_bytes()
    assert "Computed with" not in seen["text"]
    for heading in (b"Each failure mode", b"Random variables as understood", b"Computed with"):
        assert re.search(rb"/Title \(" + heading, printed)
