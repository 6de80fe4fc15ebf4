"""One whole run of `orth diagnose`: its bytes, and its report in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from orthcli.cli.main import execute
from tests import samples

pytestmark = pytest.mark.xdist_group("report")
DIAGNOSE = ["diagnose", *map(str, samples.files("respiratory"))]
WIDTHS = [1280, 360]
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")

# The report allows no script, so a page around it does the measuring.
FRAME = """<iframe style="width: {width}px; height: 800px; border: 0" srcdoc="{report}"></iframe>"""
MEASURE = """<script>
const measure = frame => {
  const page = frame.document, all = selector => [...page.querySelectorAll(selector)];
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: all("img").map(image => image.naturalWidth),
    headings: all("h2").map(heading => heading.innerText),
    broken: all("a").filter(link => !page.querySelector(link.getAttribute("href"))).length,
    requests: frame.performance.getEntriesByType("resource").length,
    text: page.body.innerText,
  };
};
onload = () => document.body.textContent = JSON.stringify(Array.from(frames, measure));
</script>"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("report") / "out"
    assert execute([*DIAGNOSE, "-o", str(out), "--threads", "1"]) == 0
    return out


@pytest.fixture(scope="module")
def report(out):
    return (out / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def seen_at(report, tmp_path_factory):
    """What the browser sees, at each width."""
    page = tmp_path_factory.mktemp("browser") / "frames.html"
    frames = "".join(FRAME.format(width=width, report=html.escape(report)) for width in WIDTHS)
    page.write_text('<meta charset="utf-8">' + frames + MEASURE, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={page.with_name('profile')}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    dom = subprocess.run([BROWSER, *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120).stdout
    seen = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.decode(), re.DOTALL)[1]))
    return dict(zip(WIDTHS, seen, strict=True))


def test_the_same_input_gives_the_same_bytes(out, tmp_path):
    subprocess.run(
        [*samples.ORTH, *DIAGNOSE, "-o", "out", "--threads", "2"], cwd=tmp_path, check=True, capture_output=True
    )
    one, two = ({path.name: path.read_bytes() for path in folder.rglob("*.*")} for folder in (out, tmp_path / "out"))
    assert one == two
    plots = ("cooks_distance", "dfalpha", "dfbeta", "leverage")
    assert {f"{plot}.{kind}" for plot in plots for kind in ("png", "svg")} < {*one}
    assert not any(os.fsencode(folder) in content for content in one.values() for folder in (out.parent, samples.ROOT))


@pytest.mark.skipif(not (BROWSER or os.environ.get("ORTH_REQUIRE_BROWSER")), reason="needs Chromium")
@pytest.mark.parametrize("width", WIDTHS)
def test_it_opens_offline_and_fits_the_screen(seen_at, width):
    seen = seen_at[width]
    assert (seen["overflow"], seen["broken"], seen["requests"]) == (0, 0, 0)
    assert seen["images"] == [1440] * 8
    assert seen["headings"] == [
        "Results",
        "Association within clusters",
        "Data",
        "Methods",
        "All estimates",
        "Technical checks",
        "How to reproduce this",
    ]
    assert "the probability that outcome = good" in seen["text"]
    assert "3.529 (1.810 to 6.881)" in seen["text"]


def test_its_config_reproduces_the_fit(report, orth, save):
    config = save("model.yaml", html.unescape(re.search("<pre>(.*?)</pre>", report, re.DOTALL)[1]))
    found = orth("fit", config, samples.files("respiratory")[1], "--format", "csv").table
    assert found.estimate.tolist() == samples.fit("respiratory").coefficients.estimate.tolist()
