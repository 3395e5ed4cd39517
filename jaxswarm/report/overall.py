"""What a report says about all its cases together."""

import pandas as pd

from jaxswarm.report.contests.entrants import SMALL_ERROR, Placing
from jaxswarm.report.statistics.comparison import VERDICTS
from jaxswarm.report.statistics.ranks import Friedman
from jaxswarm.report.statistics.summary import LEVEL
from jaxswarm.report.terminal import counted, listed
from jaxswarm.report.verdict import Finding

SCORING = {
    "cec2017": "Half of the score is for the sum of the mean errors, and half for the sum of their "
    "ranks. Each half is 50 times the lowest sum over the variant's own.",
    "cec2022": "A run gains a point for each run of another variant that it beats: by evaluations "
    "if both solved the function, and otherwise by error.",
}


def mean_ranks(test: Friedman, top: int) -> Finding:
    ranks = test.mean_ranks
    leaders = list(ranks.index[ranks == ranks.iloc[0]])
    verdict = f"{listed(leaders)} {'has' if len(leaders) == 1 else 'share'} the best mean rank"
    verdict += f" over {test.cases} problems. The ranks differ "
    verdict += "significantly" if test.is_significant else "no more than chance would explain"
    verdict += f" (Friedman test, p = {test.p:.2g})."
    shown = pd.DataFrame({"variant": ranks.index, "mean rank": ranks.to_numpy().round(2)})[:top]
    shown["p (Nemenyi)"] = ["–", *(f"{p:.2g}" for p in test.p_against_first(top)[1:])]
    critical = test.critical_difference
    if test.is_significant:
        behind = (ranks - ranks.iloc[0] > critical).sum()
        verdict += f" By Nemenyi's test, {behind:,} of the others are significantly behind."
    note = "" if len(ranks) <= top else f"The best {top} of {len(ranks):,} variants are shown."
    return Finding("Overall", verdict, shown, note, f"The critical difference is {critical:.3g}.")


def of_baseline(
    tests: pd.DataFrame, test: Friedman, baseline: str, statistic: str, top: int
) -> Finding:
    differing = tests[tests["p_signed_rank_holm"] < LEVEL]
    is_beaten = differing["r_plus"] > differing["r_minus"]
    better, worse = (listed(list(differing["variant"][own])) for own in (is_beaten, ~is_beaten))
    sides = [f"better than {better}"] * bool(better) + [f"worse than {worse}"] * bool(worse)
    found = "is significantly " + ", and ".join(sides) if sides else ""
    verdict = f"By the signed-rank test over {test.cases} problems, {baseline} "
    verdict += f"{found or 'differs significantly from no other'}. "
    verdict += f"Its mean rank is {test.mean_ranks[baseline]:.2f}."
    shown = {
        "variant": tests["variant"],
        "mean rank": tests["mean_rank"].map("{:.2f}".format),
        "z": tests["z"].map("{:.2f}".format),
        "p (Friedman, Holm)": tests["p_friedman_holm"].map("{:.2g}".format),
        "R+": tests["r_plus"].map("{:.1f}".format),
        "R−": tests["r_minus"].map("{:.1f}".format),
        "p (signed rank)": tests["p_signed_rank"].map("{:.2g}".format),
        "p (signed rank, Holm)": tests["p_signed_rank_holm"].map("{:.2g}".format),
    }
    method = (
        f"z compares the mean rank of the medians with that of {baseline}. R+ sums the ranks of "
        f"the problems where {baseline} has the better {statistic}, and R− of those where it has "
        "the worse."
    )
    note = "" if len(tests) <= top else f"The best {top} of {len(tests):,} others are shown."
    return Finding(
        f"{baseline} against the others", verdict, pd.DataFrame(shown)[:top], note, method
    )


def of_scores(suite: str, scores: pd.DataFrame, top: int) -> Finding:
    best = scores["score"].max()
    leaders = list(scores["variant"][scores["score"] == best])
    verdict = (
        f"{listed(leaders)} {'has' if len(leaders) == 1 else 'share'} the highest, {best:,.1f}."
    )
    shown = scores.set_index("variant").map("{:,.1f}".format).reset_index()[:top]
    return Finding(f"The score of {_title(suite)}", verdict, shown, method=SCORING[suite])


def of_placing(placing: Placing) -> Finding:
    table = placing.table
    places = table["mean rank"].rank(method="min").astype(int)[table["source"] == "this study"]
    ours = [f"{table['algorithm'][at]} is number {place}" for at, place in places.items()]
    verdict = f"By the ranks of the mean errors on {counted(placing.functions, 'function')}, "
    verdict += f"{listed(ours, most=6)} of {len(table)}."
    method = f"The log error is the mean of log10(median error + {SMALL_ERROR})."
    if placing.left_out:
        numbers = listed([f"F{number}" for number in placing.left_out], most=len(placing.left_out))
        method += f" Left out for all, since a published figure is marked as unfair: {numbers}."
    if placing.incomplete:
        method += f" Not ranked, for lack of a function: {listed(placing.incomplete, most=10)}."
    title = f"Among the entrants of {_title(placing.suite)} in {placing.dim}-D"
    return Finding(title, verdict, table.round(2), method=method)


def against(compared: pd.DataFrame, source: str) -> Finding:
    counts = compared["verdict"].value_counts()
    agree, better, worse = (counts.get(name, 0) for name in VERDICTS)
    verdict = f"Of {counted(agree + better + worse, 'published mean')}, ours agree with {agree}, "
    verdict += f"are better than {better} and worse than {worse}."
    if missing := counts.get("not run", 0):
        verdict += f" The study has no runs for {counted(missing, 'row')}."
    if infeasible := counts.get("infeasible", 0):
        verdict += f" For {counted(infeasible, 'row')}, some of our runs are infeasible."
    if unclear := counts.get("unclear", 0):
        verdict += f" For {counted(unclear, 'row')} it is unclear, since the means may include the "
        verdict += "optimum F*. Give errors, in a table with a column suite."
    note = "A mean agrees within 3√2 of our standard errors, plus the printed rounding."
    return Finding(f"Against {source}", verdict, compared, note)


def _title(suite: str) -> str:
    return suite.replace("cec", "CEC-")
