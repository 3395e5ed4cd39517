"""Run the examples of some pages of the manual, and write their outputs and pictures anew.

Usage: python experiments/manual.py docs/tutorial.md README.md ...
The tutorial needs chromium on the PATH, and the page on papers needs pdflatex and pdftoppm.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from jaxswarm.cli import main as jaxswarm

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
# A block of code, and the block of output that may follow it.
BLOCK = re.compile(
    r"(?s)```(sh|python|toml|latex)\n((?:(?!```).)*)```\n(\n```text\n(?:(?!```).)*```\n)?"
)


def followed(text: str) -> str:
    """The page, with what each of its examples prints. Their files go into the current folder."""
    names = {"__name__": "example"}
    Path("python").mkdir()  # as in the tests, so that both languages may name the same folder

    def follow(block: re.Match[str]) -> str:
        language, code, shown = block.groups()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            run(language, code, names)
        output = "\n".join(line.rstrip() for line in printed.getvalue().splitlines()).strip("\n")
        if shown and shown.endswith("\n\n...\n```\n"):  # only its first paragraphs are shown
            output = "\n\n".join([*output.split("\n\n")[: shown.count("\n\n")], "..."])
        return f"```{language}\n{code}```\n" + (f"\n```text\n{output}\n```\n" if shown else "")

    return BLOCK.sub(follow, text)


def run(language: str, code: str, names: dict[str, object]) -> None:
    if language == "toml":
        Path("study.toml").write_text(code)
    elif language == "latex":
        typeset(code)
    elif language == "sh":
        for command in re.findall(r"(?m)(?:^|&& )jaxswarm (.*)", code.replace("\\\n", "")):
            assert jaxswarm(shlex.split(command, comments=True)) == 0
    else:
        if named := re.match(r"# (\w+\.py)\n", code):
            Path(named[1]).write_text(code)
        with contextlib.chdir("python"):
            exec(code, names)


def typeset(document: str) -> None:
    """The upper part of its second page, which has the wide tables."""
    Path("main.tex").write_text(document)
    for _ in range(2):
        subprocess.run(["pdflatex", "-halt-on-error", "main"], check=True, capture_output=True)
    crop = ["-r", "110", "-f", "2", "-x", "50", "-y", "70", "-W", "840", "-H", "490"]
    subprocess.run(["pdftoppm", "-png", "-singlefile", *crop, "main.pdf", "paper"], check=True)


def photograph(page: Path, picture: Path) -> None:
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium refuses to start otherwise
    options = ["--headless", "--hide-scrollbars", "--window-size=1200,1400", *quiet]
    options += [f"--user-data-dir={page.parent / 'browser'}", *["--no-sandbox"] * is_root]
    command = ["chromium", *options, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        text = followed(page.read_text("utf-8"))
        page.write_text(text, "utf-8")
        if page.name == "tutorial.md":
            photograph(Path(name, "results", "report.html"), Path(name, "report.png"))
        for picture in re.findall(r"images/([\w-]+\.png)", text):
            for made in Path().rglob(picture):
                shutil.copy(made, IMAGES)


if __name__ == "__main__":
    for given in sys.argv[1:]:
        refresh(Path(given).resolve())
