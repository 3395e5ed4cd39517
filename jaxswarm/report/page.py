"""A whole report: as one self-contained HTML page, and as files for a paper."""

import base64
import dataclasses
from pathlib import Path

import pandas as pd

from jaxswarm.base.files import file_name, output_folder, write_atomically
from jaxswarm.report import experiment, overall, verdict
from jaxswarm.report.contests.cases import suite_cases
from jaxswarm.report.contests.scores import contest_scores
from jaxswarm.report.exports import latex
from jaxswarm.report.figures import Plot, case_plots, overall_plots, sweep_maps
from jaxswarm.report.statistics.across import against_baseline
from jaxswarm.report.statistics.ranks import friedman
from jaxswarm.report.statistics.standard import standard_table
from jaxswarm.report.statistics.summary import summary
from jaxswarm.report.sweeps import words
from jaxswarm.report.sweeps.modules import modules
from jaxswarm.report.sweeps.sweep import Sweep, agreement, by_algorithm, leading_parameters, sweeps
from jaxswarm.report.templates import template
from jaxswarm.report.verdict import Finding
from jaxswarm.study.store.manifest import Manifest

ROWS = 25
MOST_ILLUSTRATED_CASES = 60
AGAINST = "against"  # the finding that is written as a spreadsheet


@dataclasses.dataclass(frozen=True)
class CaseReport:
    finding: Finding
    sweeps: list[Finding]
    plots: list[Plot]


@dataclasses.dataclass(frozen=True)
class SweepReport:
    """Of one algorithm over all cases."""

    algorithm: str
    pooled: list[str]  # the parameters that its maps do not show
    maps: list[Plot]
    findings: list[Finding]

    @classmethod
    def of(cls, own: list[Sweep], target: float | None, floor: float | None) -> "SweepReport":
        agreed, parts = agreement(own), modules(own, target, floor)
        findings = [] if parts is None else words.of_modules(parts)
        findings += [] if agreed is None else [words.of_agreement(agreed)]
        maps = list(sweep_maps(own, agreed))
        return cls(own[0].algorithm, leading_parameters(own)[2:], maps, findings)


class Report:
    def __init__(
        self,
        table: pd.DataFrame,
        manifest: Manifest,
        baseline: str,
        statistic: str,
        target: float | None,
        floor: float | None,
    ) -> None:
        self._table, self._manifest = table, manifest
        self.status = verdict.status_line(table)
        self.standard = standard_table(table, baseline, statistic, target, floor)
        test = friedman(table, target, floor)
        self._target, self._floor = target, floor
        self.overall: dict[str, Finding] = {}  # by the names of their files
        if test is not None:
            self.overall["ranks"] = overall.mean_ranks(test, ROWS)
            tests = against_baseline(table, test, baseline, statistic, target, floor)
            if tests is not None:
                self.overall["tests"] = overall.of_baseline(tests, test, baseline, statistic, ROWS)
        contests = {} if "by" in table.attrs else suite_cases(manifest)  # they score the errors
        for suite, scores in contest_scores(table, contests):
            self.overall[f"score-{suite}"] = overall.of_scores(suite, scores, ROWS)
        self._overall_plots = overall_plots(table, self.standard.variants, test)
        self.cases, all_swept, rows_of = [], [], table.groupby("case", sort=False)
        for finding in verdict.by_case(table, ROWS, target, floor):
            rows = rows_of.get_group(finding.title)
            swept = list(sweeps(rows, table.attrs["parameters"], target, floor))
            plots = list(case_plots(rows, swept))
            self.cases.append(CaseReport(finding, list(map(words.of_sweep, swept)), plots))
            all_swept += swept
        self.sweeps = [SweepReport.of(own, target, floor) for own in by_algorithm(all_swept)]

    def page(self, title: str) -> str:
        return template("page.html").render(
            title=title,
            report=self,
            overall_plots=self._overall_plots,
            most_illustrated=MOST_ILLUSTRATED_CASES,
            data_url=_data_url,
            conditions=experiment.conditions(self._table),
            problems=experiment.problems(self._manifest, self._table),
            algorithms=experiment.algorithms(self._manifest),
            is_raced="dropped" in self._table,
        )

    def write_figures(self, folder: Path) -> tuple[int, list[str]]:
        """Every plot as PDF and PNG, and the tables. Returns how many plots, and which tables."""
        output_folder(folder)
        maps = [plot for sweep in self.sweeps for plot in sweep.maps]
        named = [(plot.name, plot) for plot in self._overall_plots]
        named += [(f"{c.finding.title} {plot.name}", plot) for c in self.cases for plot in c.plots]
        named += [(plot.name, plot) for plot in maps]
        for at, (name, plot) in enumerate(named, 1):
            for kind, data in zip(("pdf", "png"), plot.saved("pdf", "png"), strict=True):
                write_atomically(folder / f"{file_name(at, name)}.{kind}", data)
        tables = self._latex_tables()
        for name, content in tables.items():
            write_atomically(folder / f"{name}.tex", content)
        return len(named), [f"{name}.tex" for name in tables]

    def _latex_tables(self) -> dict[str, bytes]:
        tables = {"comparison": latex.comparison_table(self.standard)}
        shown = self._table[self._table["variant"].isin(self.standard.variants)]
        times = summary(shown, self._target, None, self._floor)
        if times["target"].notna().any():
            tables["running-times"] = latex.running_times_table(times, self.standard.variants)
        own = {name: finding for name, finding in self.overall.items() if name != AGAINST}
        of_sweeps = [finding for sweep in self.sweeps for finding in sweep.findings]
        own |= {f"sweep-{at}": finding for at, finding in enumerate(of_sweeps, 1)}
        return tables | {name: latex.finding_table(finding, name) for name, finding in own.items()}


def _data_url(plot: Plot) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(plot.saved("svg")[0]).decode()
