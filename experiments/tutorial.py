"""Follow docs/tutorial.md, and write its outputs and pictures, and those of the README, anew.

Usage: python experiments/tutorial.py     (needs chromium on the PATH)
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
# A block of code, and the block of output that may follow it.
BLOCK = re.compile(r"(?s)```(sh|python|toml)\n((?:(?!```).)*)```\n(\n```text\n(?:(?!```).)*```\n)?")


def followed(text: str, folder: Path) -> str:
    """The page, with what each of its examples prints."""

    def printed(*arguments: str) -> str:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, capture_output=True, check=True
        )
        return "\n".join(line.rstrip() for line in done.stdout.decode().splitlines()).strip("\n")

    def follow(block: re.Match[str]) -> str:
        language, code, shown = block.groups()
        output = ""
        if named := re.match(r"# (\w+\.py)\n", code) or (language == "toml" and ("", "study.toml")):
            (folder / named[1]).write_text(code)
        elif language == "sh" and (command := re.search("jaxswarm .*", code)):
            output = printed("-m", *shlex.split(command[0]))
        elif shown:
            output = printed("-c", f"from shake import *\n{code}")
        return f"```{language}\n{code}```\n" + (f"\n```text\n{output}\n```\n" if shown else "")

    return BLOCK.sub(follow, text)


def photograph(page: Path, picture: Path) -> None:
    quiet = ["--disable-background-networking", "--disable-component-update", "--no-first-run"]
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium refuses to start otherwise
    options = ["--headless", "--hide-scrollbars", "--window-size=1200,1400", *quiet]
    options += [f"--user-data-dir={page.parent / 'browser'}", *["--no-sandbox"] * is_root]
    command = ["chromium", *options, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for page in ROOT / "docs" / "tutorial.md", ROOT / "README.md":
            page.write_text(followed(page.read_text("utf-8"), folder), "utf-8")
        shutil.copy(folder / "compare.png", IMAGES)
        photograph(folder / "results" / "report.html", IMAGES / "report.png")


if __name__ == "__main__":
    main()
