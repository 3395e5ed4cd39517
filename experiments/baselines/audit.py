"""Audit every preset, and write audit.md. Usage: python experiments/baselines/audit.py"""

from pathlib import Path

import jaxswarm as js
from jaxswarm.algorithms.preset import complete_presets

HEAD = """# The biases of our presets

Written by `experiments/baselines/audit.py`, with the defaults of `js.audit`. A bias that is flagged
is in bold. [The manual](../../docs/how-to/audit.md) says what the numbers mean.

| | centre | axes | scale | structural |
|---|--:|--:|--:|--:|
"""


def row(name: str) -> str:
    cells = []
    for bias in js.audit(name).effects.itertuples():
        size = "" if bias.Index == "structural" else f", {bias.decades:z.1f} decades"
        cells.append(("**{}**" if bias.flagged else "{}").format(f"{bias.effect:.0%}{size}"))
    return f"| `{name}` | {' | '.join(cells)} |\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(HEAD + "".join(map(row, complete_presets())))
