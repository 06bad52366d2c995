"""The report's page, in a real browser, and its plots."""

import html
import json
import re
import subprocess

import pytest

from kikitori.experiment.report.plots import sweep_plots
from kikitori.text.manifest import read_manifest
from support.experiments import results_in, run_here, write
from support.paths import DEMO

HOSTILE = "<script>document.title='ran'</script><img src=x onerror=alert(1)>"
# Runs in a frame around the page, whose own policy allows no script.
PROBE = """<iframe src="out/report.html" width="1200"></iframe><pre id="found"></pre><script>
onload = async () => {
  const page = frames[0].document, all = name => [...page.querySelectorAll(name)];
  const ready = sound => new Promise(done => sound.readyState ? done() : sound.onloadedmetadata = sound.onerror = done);
  await Promise.all(all("audio").map(ready));
  found.textContent = JSON.stringify({
    title: page.title, text: page.body.innerText, scripts: all("script").length, rows: all(".systems tr").length,
    widths: all("img").map(image => image.naturalWidth), seconds: all("audio").map(sound => sound.duration),
    sources: all("[src], [href]").map(element => (element.src || element.href).slice(0, 5)),
  });
};
</script>"""


@pytest.fixture(scope="module")
def folder(speech, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    clips = read_manifest(speech)
    rows = [(HOSTILE, clips[0].audio, "=1+2" + HOSTILE), *((clip.id, clip.audio, clip.text) for clip in clips[1:4])]
    lines = (f"{clip_id}\t{audio}\t{text}\n" for clip_id, audio, text in rows)
    write(folder, "id\taudio\ttext\n" + "".join(lines), "test.tsv")
    text = f"""title = "{HOSTILE}"\n[corpora]\ntest = "test.tsv"\n[acoustic]\nmodel = "whisper-base"
[lm]\nname = "=蒔絵町 $x^$ <b>"\ntexts = "{DEMO}/routes.txt"\n[decoder]\nlm_weight = [1, 2]\nword_penalty = [0, 1]"""
    run_here(folder, text)
    return folder


def test_the_page_loads_in_chromium_and_users_text_stays_text(folder, program):
    options = ["--headless", "--no-sandbox", "--allow-file-access-from-files", "--virtual-time-budget=20000"]
    options += [f"--user-data-dir={folder}/profile", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    command = [program("chromium"), *options, write(folder, PROBE, "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    page = json.loads(html.unescape(re.search('<pre id="found">(.*?)</pre>', dom, re.S)[1]))
    results = results_in(folder / "out")
    assert (page["title"], page["scripts"], page["rows"], set(page["sources"])) == (HOSTILE, 0, 5, {"data:"})
    assert len(page["widths"]) == 4
    assert min(page["widths"]) > 200
    assert len(page["seconds"]) == len(results["conditions"][0]["worst"]) > 1
    assert all(2 < seconds < 5 for seconds in page["seconds"])
    best = results["systems"][results["conditions"][0]["best"] - 1]
    for expected in (HOSTILE, "=蒔絵町 $x^$ <b>", f"{100 - 100 * best['cer']:.1f}", results["hardware"][0], "numpy"):
        assert expected in page["text"]


def test_no_cell_of_a_table_is_a_formula(folder):
    for name, guarded in (("transcripts.tsv", "'=1+2"), ("systems.tsv", "'=蒔絵町")):
        cells = re.split("[\t\n]", (folder / "out" / name).read_text())
        assert not any(cell.startswith("=") for cell in cells)
        assert any(cell.startswith(guarded) for cell in cells)


def test_japanese_in_a_plot_is_drawn_in_a_japanese_font(folder):
    svg = sweep_plots(results_in(folder / "out"))[0].svg.decode()
    assert len(set(re.findall(r'<path id="(IPAexGothic[^"]*)"', svg))) == len("蒔絵町")
    assert "<text" not in svg
