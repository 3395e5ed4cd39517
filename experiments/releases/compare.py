"""Compare seeded results with those of a release, bit for bit, on this machine.

Usage: python experiments/releases/compare.py [--release COMMIT] [--only PATTERN] [--keep FILE]
It needs the project's git history. It fails if a case differs, unless that case uses `auto`, which
may improve between releases.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
LAST_RELEASE = "13afab6"


def unpack_release(commit: str, folder: Path) -> None:
    archive = subprocess.check_output(
        ["git", "archive", "--format=zip", commit, "jaxswarm"], cwd=ROOT
    )
    with zipfile.ZipFile(io.BytesIO(archive)) as files:
        files.extractall(folder)


def printed_by(folder: Path, pattern: str) -> str:
    """The output of seeded.py with the jaxswarm in this folder."""
    command = [sys.executable, Path(__file__).with_name("seeded.py"), pattern]
    return subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(folder)}, text=True)


def released_output(commit: str, pattern: str, kept: Path | None) -> str:
    if kept is not None and kept.exists():
        return kept.read_text()
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(commit, Path(folder))
        output = printed_by(Path(folder), pattern)
    if kept is not None:
        kept.write_text(output)
    return output


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", default=LAST_RELEASE)
    parser.add_argument("--only", default="", help="a regular expression for the cases' titles")
    parser.add_argument("--keep", type=Path, help="a file that keeps the release's results")
    arguments = parser.parse_args()

    released = released_output(arguments.release, arguments.only, arguments.keep).splitlines()
    current = printed_by(ROOT, arguments.only).splitlines()
    differing = [json.loads(line)[0] for line in current if line not in released]
    print(f"{len(current) - len(differing)} of {len(current)} cases equal {arguments.release}.")
    for title in differing:
        print(f"Differs: {title}")
    return int(not current or any(not title.startswith("auto:") for title in differing))


if __name__ == "__main__":
    sys.exit(main())
