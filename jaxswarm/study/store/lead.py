"""Letting a measure lead: it takes the place of the runs' values, so all that reads those works."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxswarm.base import checks
from jaxswarm.base.checks import InputError
from jaxswarm.benchmarks.niching.measures import MEASURES
from jaxswarm.study.store.values import evaluations_to, target_of

TO_TARGET = "nfev_to_target"
SCORES = {"hypervolume": True, "igd+": False}  # of a front, and whether each is maximised
# These describe a run's setting, or its part in a race.
NO_MEASURES = ("dim", "run", "maximize", "target", "known_optimum", "dropped", "confirming")


class Lead(NamedTuple):
    """What a user means by "gap", "min:gap" or "max:gap"."""

    name: str
    maximize: bool | None  # None for the measure's usual direction

    @classmethod
    def of(cls, by: object) -> Self:
        if not isinstance(by, str):
            raise InputError(f'Name the measure, as "gap" or "max:gap", and not as {by!r}.')
        direction, colon, name = (part.strip() for part in by.rpartition(":"))
        if not colon:
            return cls(name, True if name in MEASURES else None)
        if direction.lower() not in ("min", "max"):
            raise InputError(
                f"Give the measure's name alone, or after max: or min: as in max:gap, not {by!r}."
            )
        return cls(name, direction.lower() == "max")

    def is_own_value(self, is_front: np.ndarray, is_maximised: np.ndarray) -> bool:
        """Whether it names the values that runs on these problems are ranked by anyway."""
        if self.name in SCORES and is_front.any():
            if not is_front.all() or (is_maximised != SCORES[self.name]).any():
                raise InputError(f"Not all problems of the study are scored by {self.name}.")
        elif self.name not in ("fun", "best_fun"):
            return False
        if self.maximize is not None and (is_maximised != self.maximize).any():
            raise InputError(f"The problem decides the direction of {self.name}.")
        return True

    def __str__(self) -> str:
        if self.maximize:
            return f"max:{self.name}"
        return f"min:{self.name}" if self.name in MEASURES else self.name


def led_by(table: pd.DataFrame, by: str | None, target: float | None = None) -> pd.DataFrame:
    """The runs that have this measure, with it as their `fun` and its history as their best values.

    A NaN counts as the worst value. `target` is that of the evaluations to a target.
    """
    if by is None:
        return table
    name, maximize = lead = Lead.of(by)
    if _is_own_value(table, lead):
        return _without_race(table, None)
    if name == TO_TARGET:
        table = table.assign(**{TO_TARGET: nfev_to_target(table, target)})
    column, known = column_of(table, name), _is_known(table, name)
    rows = table if known.all() else table[known].reset_index(drop=True)
    if rows.empty:
        raise InputError(f"No run has a value of {name}.")
    worst = -np.inf if maximize else np.inf
    values = rows[column].to_numpy(float)
    # Constraints are about the best point, and say nothing against a run's other measures.
    led = rows.drop(columns=["history_violation", "history_best_fun"], errors="ignore").assign(
        fun=np.where(np.isnan(values), worst, values),
        maximize=bool(maximize),
        target=np.nan,
        known_optimum=np.nan,
    )
    if (history := f"history_{name}") in rows and name not in ("nfev", "fun"):
        led["history_best_fun"] = rows[history]
    led = _without_race(led, str(lead))
    led.attrs = table.attrs | {
        "by": name,
        "by_target": target,
        "left_out": len(table) - len(rows),
        "has_constraints": False,
    }
    return led


def lead_in_words(led: pd.DataFrame) -> str:
    name = led.attrs["by"]
    if name == TO_TARGET:
        target = led.attrs["by_target"]
        name += " (each problem's own)" if target is None else f" ({target:g})"
    return f"{name}, where {'more' if led['maximize'].iloc[0] else 'less'} is better"


def needs_histories(by: str | None) -> bool:
    """Whether it is the evaluations to a target, which the final values do not show."""
    return by is not None and Lead.of(by).name == TO_TARGET


def column_of(table: pd.DataFrame, name: str) -> str:
    """That of a measure's final values."""
    column = f"final_{name}" if f"final_{name}" in table else name
    numbers = set(table.select_dtypes(["number", "bool"])) - {*NO_MEASURES}
    numbers -= set(table.attrs.get("parameters", ()))
    if column in numbers or _has_flags(table, column):
        return column
    if name in table.attrs.get("measures", ()) or _has_arrays(table, column):
        raise InputError(
            f"{name} is no single number, or no run has it yet. To let an array lead, record a "
            "measure that reduces it to one number."
        )
    names = (n.removeprefix("final_") for n in sorted(numbers) if not n.startswith("has_"))
    unknown = checks.unknown_name("measure", name, [*names, TO_TARGET])
    raise InputError(f"{unknown} For a new one, add it to the study's record and run that again.")


def nfev_to_target(table: pd.DataFrame, target: float | None) -> np.ndarray:
    """Each run's evaluations at its first record that reaches its case's target, or inf."""
    if "history_best_fun" not in table:
        raise InputError(f"{TO_TARGET} needs the histories, so load the table with its arrays.")
    needed = np.empty(len(table))
    for case, places in table.groupby("case").indices.items():
        rows = table.iloc[places]
        if np.isnan(goal := target_of(rows, target)):
            raise InputError(f"{TO_TARGET} needs a target, and {case} has none and no optimum.")
        needed[places] = evaluations_to(rows, goal)
    return needed


def _is_own_value(table: pd.DataFrame, lead: Lead) -> bool:
    is_front = table["objective_count"].notna() if "objective_count" in table else False
    return lead.is_own_value(np.asarray(is_front), table["maximize"].to_numpy())


def _without_race(table: pd.DataFrame, by: str | None) -> pd.DataFrame:
    """A race's winner and its confirmation hold only for the measure by which it was run."""
    if table.attrs.get("race_by") == by or "dropped" not in table:
        return table
    return table.drop(columns=["dropped", "confirming"])


def _is_known(table: pd.DataFrame, name: str) -> np.ndarray:
    if f"has_{name}" in table:
        return table[f"has_{name}"].to_numpy(bool)
    if name in table.attrs.get("measures", ()):
        return np.ones(len(table), bool)
    has_value = table[column_of(table, name)].notna()  # not for an algorithm without this field
    return has_value.groupby(table["variant"]).transform("any").to_numpy(bool)


def _has_flags(table: pd.DataFrame, column: str) -> bool:
    """Booleans that some runs lack are objects to pandas."""
    return (
        column in table
        and pd.api.types.infer_dtype(table[column]) == "boolean"
        and (table[column].dtype == object)
    )


def _has_arrays(table: pd.DataFrame, column: str) -> bool:
    return column in table and any(isinstance(c, np.ndarray) for c in table[column].dropna()[:1])
