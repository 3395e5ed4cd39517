"""`jaxswarm tune`."""

import functools
from pathlib import Path

from jaxswarm.base.checks import InputError
from jaxswarm.base.files import output_file
from jaxswarm.base.networks import default_of, is_network
from jaxswarm.cli.options import Words, words
from jaxswarm.engine.limits import SMALLEST_ERROR
from jaxswarm.learn.entry import Networks, as_entry, save_entry
from jaxswarm.learn.tune import tune as learn_parameters


def tune(
    study: Path,
    /,
    *,
    learn: Words = None,
    iterations: int = 50,
    method: str | None = None,
    temperature: float | None = None,
    truncate: int | None = None,
    optimum: float = 0,
    floor: float = SMALLEST_ERROR,
    out: Path | None = None,
    checkpoint: Path | None = None,
) -> None:
    """Learn the parameters of a study's one algorithm by gradient, over all its problems.

    Parameters
    ----------
    study
        A study file. Its algorithm is the start, and its runs and steps those of each iteration.
    learn
        The parameters to change; by default the motion's coefficients.
    iterations
        Steps of the gradient descent.
    method
        smoothed or pathwise. The first is the default, unless you give one of the next two.
    temperature
        Relax the runs, as pathwise needs for thresholds such as d_low. Try 0.1.
    truncate
        Cut the pathwise gradient after every so many steps; by default 10.
    optimum
        The problems' best possible value, or a bound on it.
    floor
        Smaller errors count as this one.
    out
        Also write the tuned [[algorithm]] entry to this .toml file, and its networks beside it.
    checkpoint
        An .npz file from which the same command resumes after a stop.
    """
    from jaxswarm.study.describe.axes import nested
    from jaxswarm.study.study import Study

    if out is not None:
        output_file(out, [".toml"])
        if out.exists() and study.exists() and out.samefile(study):
            raise InputError(f"--out would replace the study {study}: name another file.")
    read = Study.from_file(study)
    settings, first = read._settings, read._settings[0]
    alike = {(id(s.entry), str(s.values), int(s.run_spec.limits.steps), s.runs) for s in settings}
    if len(alike) > 1 or any(s.run_spec.host or s.run_spec.limits.patience for s in settings):
        raise InputError(
            f"{study}: tune needs one algorithm with one value for each parameter, the same runs "
            "and steps throughout, no patience, and objectives that JAX can trace."
        )
    own = {k: value for k, value in nested(first.values).items() if k in first.entry.defaults}
    given = first.entry.keywords(own)
    values = {name: default_of(first.entry.build, name) for name in first.entry.defaults} | given
    networks = {name: value for name, value in values.items() if is_network(value)}
    # Before the work, so that no result is refused after it.
    trial = Networks("", {}) if out else None
    as_entry(first.entry.reference, first.entry.build, given | networks, trial)
    tuned = learn_parameters(
        functools.partial(first.entry.build, **given),
        [setting.case.problem for setting in settings],
        learn and words(learn),
        steps=int(first.run_spec.limits.steps),
        runs=first.runs,
        iterations=iterations,
        temperature=temperature,
        method=method,
        truncate="auto" if truncate is None else truncate,
        checkpoint=checkpoint,
        optimum=optimum,
        floor=floor,
        seed=read._options["seed"],  # type: ignore[arg-type]
        check=all(setting.case.objective.options.check for setting in settings),
    )
    print("# The tuned algorithm against the start, on unseen seeds:")
    for setting, verdict in zip(settings, tuned.verdicts, strict=True):
        print(f"# {setting.case.title}: {verdict}")
    entry = first.entry.reference, first.entry.build, given | tuned.parameters
    print(as_entry(*entry) if out is None else save_entry(out, *entry), end="")
