"""Whole runs: their figures, their cache, and what happens when parts of them fail."""

import os
import shutil
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from subprocess import PIPE

import pytest

import kikitori
from kikitori.experiment.execution import execute
from kikitori.experiment.run import Experiment
from kikitori.experiment.sets import Fold
from kikitori.experiment.stages.stage import Stage
from kikitori.experiment.workers import Processes
from kikitori.text.manifest import read_manifest, write_manifest
from kikitori.text.tables import read_table
from support.experiments import entries, figures, results_in, run_here, wait_until, write
from support.paths import DEMO

TRAIN = DEMO / "train.txt"
CALLS = DEMO / "calls-test.txt"


@pytest.fixture(scope="module")
def halves(speech, tmp_path_factory):
    """A folder with the demo's speech split into tune.tsv and test.tsv."""
    folder = tmp_path_factory.mktemp("halves")
    utterances = read_manifest(speech)
    write_manifest(folder / "tune.tsv", utterances[:4])
    write_manifest(folder / "test.tsv", utterances[4:])
    return folder


@pytest.fixture(scope="module")
def tuned(halves, models):
    """A config with every kind of stage."""
    return f"""
[corpora]
tune = "{halves}/tune.tsv"
test = "{halves}/test.tsv"
[frontend]
snr = 15
[acoustic]
model = "{models}"
[lm]
texts = "{TRAIN}"
order = [1, 2, 3]
[decoder]
lm_weight = [0.5, 5, 12]
word_penalty = [0, 4]
"""


@pytest.fixture(scope="module")
def finished(tuned, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    run_here(folder, tuned, jobs=2)
    return folder


@pytest.mark.parametrize(("am", "preset"), [("whisper-base", "default"), ("whisper-base", "accurate"), (None, "fast")])
def test_each_point_of_a_sweep_is_what_transcribe_gives(tmp_path, halves, models, am, preset):
    weights = [0.5, 3] if am else [4, 14]
    am = am or str(models)
    text = f'[corpora]\ntest = "{halves}/tune.tsv"\n[acoustic]\nmodel = "{am}"\n[lm]\ntexts = "{DEMO}/routes.txt"\n'
    results = run_here(tmp_path, f'{text}[decoder]\npreset = "{preset}"\nlm_weight = {weights}\nword_penalty = [-2, 2]')
    utterances = read_manifest(halves / "tune.tsv")
    for system in results["systems"]:
        [lm] = system["lm_folders"]
        recognizer = kikitori.Recognizer(am=am, lm=lm, preset=preset, **system["swept"])
        hypotheses = [recognizer.transcribe(utterance.audio).text for utterance in utterances]
        score = kikitori.score([utterance.text for utterance in utterances], hypotheses)
        assert (system["cer"], system["wer"], tuple(system["cer_interval"])) == (score.cer, score.wer, score.interval())
        assert system["perplexity"] == pytest.approx(kikitori.perplexity(lm, halves / "tune.tsv").perplexity)
    assert len({system["cer"] for system in results["systems"]}) > 1
    assert len(entries(tmp_path / "cache", "decode")) == 4 * len(entries(tmp_path / "cache", "scores"))


def test_weights_are_chosen_on_the_tuning_set(finished):
    systems = results_in(finished / "out")["systems"]
    assert len(systems) == 3
    for system in systems:
        rates = {(point["lm_weight"], point["word_penalty"]): point["cer"] for point in system["tuning"]}
        chosen = system["settings"]["lm_weight"], system["settings"]["word_penalty"]
        assert len(rates) == 6
        assert rates[chosen] == min(rates.values()) < max(rates.values())
    ids = {row["id"] for row in read_table(finished / "out/transcripts.tsv", required=["id"])}
    assert ids == {f"demo-{number:02}" for number in range(5, 11)}


def test_the_tables_hold_the_figures_of_the_json(finished):
    rows = read_table(finished / "out/systems.tsv", required=["cer"])
    systems = results_in(finished / "out")["systems"]
    for row, system in zip(rows, systems, strict=True):
        tabulated = [float(row[key]) for key in ("cer", "wer_low", "wer_high", "perplexity")]
        expected = [system["cer"], *system["wer_interval"], system["perplexity"]]
        assert tabulated == pytest.approx(expected, abs=1e-6)
    assert ["p_value" in system for system in systems] == [False, True, True]
    assert len(read_table(finished / "out/tuning.tsv", required=["cer"])) == 18


def test_a_second_run_and_a_dry_run_do_no_work(finished, run, tmp_path):
    command = ["run", finished / "config.toml", "-o", tmp_path / "out"]
    preview = run(*command, "--cache", tmp_path / "cache", "--dry-run").stdout
    assert "would train train: 3 stage(s)" in preview
    assert "would then test 3 system(s)" in preview
    assert not list(tmp_path.iterdir())
    assert "Every stage is in the cache" in run(*command, "--cache", finished / "cache", "--dry-run").stdout
    assert "Stages to run" not in run(*command, "--cache", finished / "cache").stderr
    assert results_in(tmp_path / "out") == results_in(finished / "out")


def test_the_cache_goes_by_content(tmp_path):
    def preview(name):
        config = write(tmp_path, f'[corpora]\ntest = "{CALLS}"\n[lm]\ntexts = "{name}"')
        return "\n".join(Experiment(config, tmp_path / "cache").preview())

    run_here(tmp_path, f'[corpora]\ntest = "{CALLS}"\n[lm]\ntexts = "{TRAIN}"')
    copy = Path(shutil.copy(TRAIN, tmp_path / "copy.txt"))
    assert "would" not in preview(copy)
    copy.write_text(copy.read_text().replace("京都", "東京"))
    assert "would train" in preview(copy)


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data.replace(b"1", b"2"), None])
def test_damaged_entries_are_rebuilt(finished, tuned, tmp_path, damage):
    shutil.copytree(finished / "cache", tmp_path / "cache")
    for entry in entries(tmp_path / "cache"):
        largest = max(entry.iterdir(), key=lambda path: path.stat().st_size)
        if damage:
            largest.write_bytes(damage(largest.read_bytes()))
        else:
            largest.unlink()
    assert figures(run_here(tmp_path, tuned, jobs=2)) == figures(results_in(finished / "out"))


def test_a_run_that_is_killed_at_every_stage_resumes_to_the_same_figures(finished, run, tmp_path):
    cache = tmp_path / "cache"
    command = ["run", finished / "config.toml", "--cache", cache, "-o", tmp_path / "out", "--jobs", "1"]
    moments = [
        lambda: any(cache.glob("drafts/*")),
        *(lambda kind=kind: entries(cache, kind) for kind in ("lm", "scores", "decode", "perplexity")),
        lambda: len(entries(cache, "perplexity")) > 3,  # which is after the tuning
        lambda: len(entries(cache, "leaks")) == 2 and len(entries(cache, "perplexity")) == 6,
    ]
    for moment in moments:
        with subprocess.Popen([sys.executable, "-m", "kikitori", *command], stdout=PIPE, stderr=PIPE) as process:
            wait_until(moment)
            process.kill()
            process.communicate(timeout=60)  # which waits for the workers too, as they hold the pipes
        assert process.returncode == -signal.SIGKILL
        assert not (tmp_path / "out").exists()
    inodes = {entry: entry.stat().st_ino for entry in entries(cache)}
    run(*command)
    assert figures(results_in(tmp_path / "out")) == figures(results_in(finished / "out"))
    assert inodes == {entry: entry.stat().st_ino for entry in inodes}


def test_ctrl_c_ends_a_run_quietly(finished, tmp_path):
    command = ["run", finished / "config.toml", "--cache", tmp_path, "-o", tmp_path / "out"]
    with subprocess.Popen(
        [sys.executable, "-m", "kikitori", *command], stderr=PIPE, text=True, process_group=0
    ) as process:
        wait_until(lambda: entries(tmp_path))
        os.killpg(process.pid, signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip().count("\n") == 0
    assert process.returncode == 130


def test_failed_cells_and_a_bad_recording_do_not_stop_the_rest(tmp_path, halves, models, julius, run):
    write(tmp_path, "no audio", "bad.wav")
    write(tmp_path, "☆★\n", "stars.txt")
    good = read_manifest(halves / "tune.tsv")[1]
    write(tmp_path, f"id\taudio\ttext\ngood\t{good.audio}\t{good.text}\nbad\tbad.wav\tはい\n", "test.tsv")
    text = f"""[corpora]\ntest = "test.tsv"\n[acoustic]\nmodel = ["{models}", "whisper-base"]
[lm]\ntexts = [["{TRAIN}"], ["stars.txt"]]\n[decoder]\nname = ["native", "julius"]"""
    messages = run("run", write(tmp_path, text), "--cache", tmp_path / "c", "-o", tmp_path / "out", status=1).stderr
    for expected in ("bad.wav: this is not audio", "stars.txt", "Julius needs a Gaussian", "5 of 8 systems failed"):
        assert expected in messages
    working = [system for system in results_in(tmp_path / "out")["systems"] if "error" not in system]
    assert [system["settings"]["decoder"] for system in working] == ["native", "julius", "native"]
    assert [system["cer"] for system in working] == pytest.approx([2 / 19] * 3)


@dataclass(frozen=True, eq=False)
class Fragile(Stage):
    """A stage that kills its worker the first `deaths` times that it runs."""

    kind = "fragile"
    title = "stay alive"
    name: str
    deaths: int

    @property
    def key(self):
        """The name, since the usual key hashes the stage's module, which must be one of the package's."""
        return self.name

    def make(self, folder):
        deaths_so_far = len(list(self.cache.glob(f"{self.name}-*")))
        if deaths_so_far < self.deaths:
            (self.cache / f"{self.name}-{deaths_so_far}").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {}


def test_a_worker_that_dies_costs_at_most_its_own_stage(tmp_path):
    stages = [Fragile(tmp_path, "always", 9), Fragile(tmp_path, "once", 1), Fragile(tmp_path, "never", 0)]
    failures = {}
    workers = Processes(2)
    execute(stages, workers, failures)
    workers.close()
    assert [stage.is_done() for stage in stages] == [False, True, True]
    assert "died twice" in failures[stages[0].key]


def test_cross_validation_is_training_on_the_other_folds(tmp_path):
    lines = TRAIN.read_text().splitlines()
    lines += lines[:9]
    corpus = write(tmp_path, "\n".join(lines), "corpus.txt")
    results = run_here(tmp_path, '[corpora]\ntest = "corpus.txt"\nfolds = 3\n[lm]\ntexts = "corpus.txt"', jobs=2)
    log10_probability = token_count = 0
    for number in range(3):
        held = {line for line, is_held in zip(lines, Fold(number, 3, 0).membership(lines), strict=True) if is_held}
        assert len(held) == 21
        write(tmp_path, "\n".join(line for line in lines if line not in held), "rest.txt")
        corpus.write_text("\n".join(line for line in lines if line in held))
        fold = kikitori.perplexity(kikitori.train_lm(tmp_path / "rest.txt", tmp_path / "lm"), corpus)
        log10_probability += fold.log10_probability
        token_count += fold.words - fold.oov_words + fold.sentences
    assert results["systems"][0]["perplexity"] == pytest.approx(10 ** (-log10_probability / token_count))
    assert (results["conditions"][0]["utterances"], results["warnings"]) == (72, [])


def test_a_learning_curve_grows_its_sample(tmp_path):
    text = f'seed = [1, 2]\n[corpora]\ntest = "{CALLS}"\n[lm]\ntexts = "{TRAIN}"\nsentences = [5, 20, "all"]'
    rates = [system["oov_rate"] for system in run_here(tmp_path, text, jobs=2)["systems"]]
    assert rates[0] > rates[1] > rates[2] == rates[5]
    assert rates[:2] != rates[3:5]


def test_test_sentences_in_the_training_text_draw_a_warning(tmp_path):
    write(tmp_path, "晴れです！　このバスは、京都駅に止まりますか？\n", "leaky.txt")
    write(tmp_path, "このバスは京都駅に止まりますか。\n晴れです。雨です。\nこのバスは\n", "test.txt")
    [warning] = run_here(tmp_path, '[corpora]\ntest = "test.txt"\n[lm]\ntexts = "leaky.txt"')["warnings"]
    assert warning.startswith('1 of the 3 sentences of test.txt, such as "このバスは京都駅に止まりますか。"')
    assert "leaky.txt" in warning


@pytest.mark.parametrize("name", ["transcripts.tsv", "results.json"])
def test_a_users_file_is_not_overwritten(tmp_path, name):
    (tmp_path / "out").mkdir()
    write(tmp_path / "out", "mine", name)
    with pytest.raises(kikitori.KikitoriError, match="would be lost"):
        run_here(tmp_path, f'[corpora]\ntest = "{CALLS}"')
