import json

import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.base import machine
from jaxswarm.cli import device, main


@pytest.fixture(autouse=True)
def small_work(monkeypatch):
    for name, value in {"DIM": 4, "STEPS": 300, "BATCH_SIZES": (device.RUNS,)}.items():
        monkeypatch.setattr(device, name, value)


@pytest.fixture
def without_float64(monkeypatch):
    monkeypatch.setattr(machine, "has_float64", lambda: False)


@pytest.mark.slow
def test_this_device_passes_and_is_timed(capsys):
    assert main(["bench", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["passed"] and len(report["checks"]) == 8
    assert [(t["dtype"], t["runs"]) for t in report["timings"]] == [
        ("float32", 50),
        ("float64", 50),
    ]


@pytest.mark.slow
def test_a_device_that_computes_wrongly_fails(without_float64, monkeypatch, capsys):
    right = js.minimize
    monkeypatch.setattr(
        js, "minimize", lambda fun, *a, **options: right(lambda x: fun(x - 1), *a, **options)
    )
    assert main(["bench"]) == 1
    printed = capsys.readouterr().out
    wrong = [line.split(" | ")[0] for line in printed.splitlines() if "WRONG" in line]
    assert {"| first steps of pso", "| minimum of a shifted sphere"} <= set(wrong)
    assert "This device has no float64" in printed and "| float64" not in printed


def test_work_in_float64_is_refused_on_a_device_without_it(without_float64, capsys):
    assert main(["compare", "sphere"]) == 2
    assert "--dtype float32" in capsys.readouterr().err
    with pytest.raises(ValueError, match='Give dtype="float32"'):
        js.minimize(np.sum, (0, 1), 2, dtype="float64")
