"""Where each of the five cures helps most, and where it hurts most.

Usage: python experiments/landscapes/cures.py
It writes results.md, and a picture for each of the ten searches.
"""

from pathlib import Path

import jaxswarm as js

HERE = Path(__file__).resolve().parent
CURES = ("arpso", "sepso", "apso", "rdpso_cdc", "forced_pso")
DIM, MAX_EVALS, RUNS = 10, 20_000, 64
SETTINGS = {"forced_pso": {"particles": 4}}  # its paper cures small swarms
FLOORS = 1e-8, 1e-20  # the second is tried if the first confirms no lead
HEAD = f"""# Where each cure helps and hurts most

Written by `experiments/landscapes/cures.py`.
[The gallery](../../docs/gallery/cures.md) has the pictures.
Each row is one call of `js.best_landscape`, in {DIM}-D with {MAX_EVALS:,} evaluations, between a
paper's algorithm and the same without its cure. The lead is in decades, from 512 new runs of each.
`forced_pso` has 4 particles. A search that confirmed no lead was repeated with a lower floor.
"""


def searched(name: str, effect: str) -> dict[str, str]:
    cured = getattr(js, name)(**SETTINGS.get(name, {}))
    rivals = {name: cured, f"{name} without its cure": cured.replace(controls=())}
    names = list(rivals)[:: 1 if effect == "helps" else -1]
    options = {"max_evals": MAX_EVALS, "runs": RUNS, "names": names}
    for floor in FLOORS:
        found = js.best_landscape(*map(rivals.get, names), DIM, floor=floor, **options)
        print(found, flush=True)
        if found.is_confirmed:
            break
    found.figure().savefig(HERE / f"{name}-{effect}.png", dpi=75)
    lead = f"{found.lead:z.2f} ({found.low:z.2f} to {found.high:z.2f})"
    cells = {key: f"{value:.3g}" for key, value in found.parameters.items()}
    return {
        "cure": f"`{name}` {effect}",
        "lead (95% interval)": lead,
        "floor": f"{floor:g}",
        **cells,
    }


if __name__ == "__main__":
    rows = [searched(name, effect) for name in CURES for effect in ("helps", "hurts")]
    lines = [rows[0], ["---", *["--:"] * (len(rows[0]) - 1)], *(row.values() for row in rows)]
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    (HERE / "results.md").write_text(f"{HEAD}\n{table}", "utf-8")
