"""What XLA's CUDA compiler makes of a step. It needs the extra `cuda`, but no GPU."""

import importlib.metadata
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxswarm.algorithms.preset import complete_presets

SCRIPT = Path(__file__).parents[2] / "experiments" / "gpu" / "run.py"
PLUGINS = importlib.metadata.entry_points(group="jax_plugins")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not any("cuda" in p.name for p in PLUGINS), reason="no CUDA plugin"),
]


def test_steps_keep_to_their_launches_and_bytes(tmp_path):
    command = [sys.executable, SCRIPT, "--dump", tmp_path, "--output", tmp_path / "results.md"]
    subprocess.run(command, check=True, env=os.environ | {"XLA_FLAGS": ""})
    steps, memory = (
        {cells[0]: cells[1:] for cells in map(row_cells, part.splitlines()) if cells}
        for part in (tmp_path / "results.md").read_text("utf-8").split("## Memory")
    )
    most_launches = {"pso": 7, "vmap(js.run), pso": 7, "auto_v1": 32}
    most_launches["auto"] = 44  # the aim is 32, which its descents miss; it must not grow
    most_launches |= dict.fromkeys(["arpso", "sepso", "rdpso", "rdpso_cdc", "fuzzy_pso", "ga"], 11)
    most_launches |= dict.fromkeys(
        ["apso, each move", "forced_pso, each move", "pso in a study"], 6
    )
    most_launches["auto with a constraint"] = 80
    # These miss their aims too, and must not grow either.
    missed_in_float64 = {"arpso": 12, "rdpso_cdc": 15, "auto_v1": 36, "auto": 58}
    missed_in_float64["auto with a constraint"] = 87
    if jax.__version_info__ >= (0, 11):  # its XLA merges fewer of them
        most_launches["auto"], missed_in_float64["auto"] = 47, 59
    for name, most in most_launches.items():
        single, _, waits, double, _ = map(float, steps[name])
        assert single <= most and double <= missed_in_float64.get(name, most) and waits == 0, name
    for name, most in {"pso": 40, "vmap(js.run), pso": 40.1}.items():  # the aim is 40 for both
        assert float(steps[name][1]) <= most and float(steps[name][4]) <= 2 * most, name
    assert "pso, each of 8 devices (0 exchanges)" in steps
    for name, (planned, needed) in memory.items():
        assert float(needed) <= float(planned), name
    assert len(memory) - 1 == len(list(tmp_path.glob("*.hlo"))) == len(complete_presets())
    assert all("ENTRY" in path.read_text("utf-8") for path in tmp_path.glob("*.hlo"))
    assert {"auto with a constraint", "auto with a large budget", "smpso on ZDT1"} <= steps.keys()
    assert (
        max(int(counts[0]) for name, counts in steps.items() if name.startswith("auto on")) <= 100
    )
    assert [name for name, counts in steps.items() if float(counts[2])] == []


def row_cells(line):
    cells = line.replace("`", "").split("|")[1:-1] if line.startswith("| `") else []
    return [cell.strip() for cell in cells]
