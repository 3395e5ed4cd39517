"""A sweep's statistics in words and display tables."""

import pandas as pd

from jaxswarm.report.statistics.summary import LEVEL
from jaxswarm.report.sweeps.modules import Modules
from jaxswarm.report.sweeps.sweep import FEWEST_RUNS, Agreement, Sweep
from jaxswarm.report.terminal import cell, counted, listed
from jaxswarm.report.verdict import Finding

TOO_FEW = f"It takes {FEWEST_RUNS} runs to tell which settings are as good as the best."


def of_sweep(sweep: Sweep) -> Finding:
    (first, share), *_ = sweep.importance.items()
    verdict = f"{first} matters most, and explains {share:.0%} of the differences between settings."
    if sweep.pair:
        verdict += " The strongest pair is {} and {}, with a further {:.0%}.".format(*sweep.pair)
    if not sweep.differs:
        verdict = (
            "The settings differ no more than chance would explain, so no parameter stands out."
        )
    count = f"{len(sweep.good):,} of {sweep.settings:,} settings may be as good as the best."
    verdict += f" {count if sweep.has_enough_runs else TOO_FEW}"
    shown = {
        "parameter": sweep.importance.index,
        "importance": [f"{share:.0%}" for share in sweep.importance],
        "as good as the best": [_span(sweep.good[name]) for name in sweep.importance.index],
    }
    if not sweep.differs:  # they would be shares of nothing but noise
        del shown["importance"]
    if not sweep.has_enough_runs:
        del shown["as good as the best"]
    return Finding(f"What matters in {sweep.algorithm}", verdict, pd.DataFrame(shown))


def of_agreement(found: Agreement) -> Finding:
    """How the good settings differ between the problems."""
    counts, cases = found.good_on, found.cases
    most = int(counts.max())
    leaders = counts.index[counts == most]
    verdict = f"No setting can be as good as the best on more than {most} of the {cases} problems."
    if most == cases:
        verdict = f"{len(leaders):,} of {len(counts):,} settings may be as good as the best on "
        verdict += "every problem."
    title = f"{found.sweeps[0].algorithm} across the problems"
    if not all(sweep.has_enough_runs for sweep in found.sweeps):
        rows = [(sweep.case, sweep.places.idxmin()) for sweep in found.sweeps]
        best = pd.DataFrame(rows, columns=["problem", "setting whose runs rank best"])
        return Finding(title, TOO_FEW, best)
    shown = pd.DataFrame(
        {"problem": sweep.case, "as good as the best": f"{len(sweep.good):,} of {sweep.settings:,}"}
        | {
            name: _span(sweep.good[name]) if name in sweep.good else "–"
            for name in found.parameters
        }
        for sweep in found.sweeps
    )
    return Finding(title, verdict, shown)


def of_modules(found: Modules) -> list[Finding]:
    """The effects of the modules, and then their interactions."""
    effects, pairs = found.effects, found.interactions
    shares = effects.groupby("module", sort=False)["share"].first()
    significant = effects[effects["p"] < LEVEL]
    verdict = "No module has a significant effect."
    if len(significant):
        names = [
            f"{n} ({share:.0%})" for n, share in shares.items() if n in set(significant["module"])
        ]
        verdict = f"These modules have a significant effect: {listed(names, 9)}."
        verdict += " In brackets is each one's share of the differences between settings."
        for word, row in (
            ("helps", significant.iloc[significant["effect"].argmax()]),
            ("hurts", significant.iloc[significant["effect"].argmin()]),
        ):
            if (row["effect"] > 0) == (word == "helps"):
                verdict += f" The choice that {word} most is {row['module']} = {row['level']}."
    shown = {
        "module": effects["module"],
        "choice": effects["level"],
        **_effect_columns(effects),
        "problems helped": effects["helped"],
        "hurt": effects["hurt"],
    }
    method = (
        "A run's score is the share of the other settings that it beats with the same seed. An "
        "effect is a choice's mean score above that of all choices, in points of 100, over "
        f"{counted(found.cases, 'problem')}. Unlike p, the interval has no correction."
    )
    findings = [
        Finding(f"The modules of {found.algorithm}", verdict, pd.DataFrame(shown), "", method)
    ]
    if len(pairs):
        strong = pairs[pairs["p"] < LEVEL]
        names = [f"{row.pair} ({row.share:.0%})" for row in strong.itertuples()]
        verdict = f"These interact: {listed(names)}." if names else "None is significant."
        shown = {
            "modules": pairs["pair"],
            "share": pairs["share"].map("{:.1%}".format),
            "strongest combination": pairs["level"],
            **_effect_columns(pairs),
        }
        method = "A combination's effect is what it adds to the effects of its two choices."
        title = f"Interactions in {found.algorithm}"
        findings.append(Finding(title, verdict, pd.DataFrame(shown), "", method))
    return findings


def _effect_columns(rows: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "effect": (100 * rows["effect"]).map("{:+.1f}".format),
        "± (95%)": (100 * rows["margin"]).map("{:.1f}".format),
        "p (Holm)": rows["p"].map("{:.2g}".format),
    }


def _span(values: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values) and values.dtype != bool and values.nunique() > 1:
        return f"{cell(values.min().item())} to {cell(values.max().item())}"
    return listed([cell(value) for value in values.drop_duplicates().tolist()], most=6)
