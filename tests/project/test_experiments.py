"""The reproductions run in their quick form, and the committed results are complete."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
EXPERIMENTS = ROOT / "experiments"
PAPERS = sorted(path.parent.name for path in EXPERIMENTS.glob("*/published.csv"))


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_the_quick_form_writes_every_committed_product(paper, tmp_path):
    command = [sys.executable, EXPERIMENTS / "reproduce.py", paper, "--quick", "--out", tmp_path]
    subprocess.run(command, check=True)
    written = {path.name for path in (tmp_path / "quick" / paper).glob("*.*")}
    committed = {p.name for p in (EXPERIMENTS / paper).iterdir() if p.suffix in (".csv", ".png")}
    committed = {name for name in committed if not name.startswith(("probe-", "tuning"))}
    assert written == committed - {"published.csv"}
    assert (pd.read_csv(tmp_path / "quick" / paper / "results.csv")["runs"] == 2).any()


@pytest.mark.parametrize("paper", PAPERS)
def test_every_published_figure_has_ours_and_the_docs_count_them(paper):
    published, results = (
        pd.read_csv(EXPERIMENTS / paper / f"{n}.csv") for n in ("published", "results")
    )
    pd.testing.assert_frame_equal(results[published.columns], published)
    assert results["ours"].notna().all() and (results["runs"] >= 50).all()
    verdicts = results.query("statistic == 'mean'")["verdict"]
    counts = [len(verdicts), *((verdicts == name).sum() for name in ("agrees", "better", "worse"))]
    row = f"{paper}/results.csv) | {' | '.join(map(str, counts))} |"
    assert row in (ROOT / "docs" / "explanations" / "reproductions.md").read_text("utf-8")
