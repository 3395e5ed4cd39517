"""Pictures of swarms."""

import re

import numpy as np
import pytest
from helpers import bowl
from PIL import Image

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.report.animation.landscape import Landscape


def red_pixels(frame):
    red, green, blue = np.asarray(frame.convert("RGB"), int).transpose(2, 0, 1)
    return np.sum((red > 150) & (green < 90) & (blue < 70))


@pytest.mark.guard
def test_a_page_stands_alone_keeps_text_as_text_and_marks_events(tmp_path):
    title = "<script>$x^$"
    algorithms = {title: js.sepso(8, radius=0.2)}
    frames = js.animate(bowl, (-5, 5), 3, algorithms, tmp_path / "a.html", steps=5, every=2).frames
    page = (tmp_path / "a.html").read_text()
    assert len(frames) == page.count('"iVBOR') == 4
    assert title not in page and not re.search("http|<link", re.sub('"iVBOR[^"]*"', "", page))
    assert red_pixels(frames[1]) > red_pixels(frames[0]) + 30


@pytest.mark.guard
def test_the_command_writes_a_gif_of_a_plain_python_function(tmp_path):
    (tmp_path / "own.py").write_text("import math\ndef f(x, a):\n    return math.hypot(*x - a)")
    typed = ["--bounds", "-5", "5", "--args", "1", "--steps", "40", "--every", "10", "--zoom"]
    out = ["--algorithms", "ga", "--out", str(tmp_path / "a.gif")]
    assert main(["animate", f"{tmp_path / 'own.py'}:f", *typed, *out]) == 0
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 5


def test_a_slice_is_darkest_at_its_own_minimum():
    problem = js.Problem(lambda x: (x[2] - x[1]) ** 2 + (x[0] + 3) ** 2, (-5, 5), 3)
    landscape = Landscape(problem, None, [2, 0])
    shades = landscape.shades(landscape.window, through=np.array([0, 2, 0], np.float32))
    np.testing.assert_allclose(np.argwhere(shades == 0).mean(axis=0) / 20 - 5, [-3, 2], atol=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"out": "a.mp4"}, "Choose from: .gif"),
        ({"plane": (0, 2)}, "plane must be at most 1"),
        ({"dim": 1}, "at least 2 dimensions"),
        ({"algorithms": ["arspo"]}, "Did you mean 'arpso'"),
        ({"steps": 5000, "every": 1}, "raise every"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        js.animate(bowl, (-5, 5), **options)
