"""The site: `sphinx-build -W docs site`, with the extra `docs`. It needs no network.

The pages are plain Markdown, whose links work in the repository. So what only Sphinx understands
is added here: the navigation, the API page, and copies of the pages that lie outside this folder.
"""

import inspect
import os
import re
import shutil
from pathlib import Path
from typing import Any

import jaxswarm

DOCS = Path(__file__).resolve().parent
ROOT, GENERATED = DOCS.parent, DOCS / "generated"
OUTSIDE = ("notebooks/*.ipynb", "experiments/*/*.md")

project, release = "jaxswarm", jaxswarm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/jupyter_execute"]
html_theme, html_title, html_show_copyright = "furo", "jaxswarm", False
html_static_path, html_css_files = ["static"], ["manual.css"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the tests run the notebooks
default_role = "code"
autodoc_typehints = "none"
napoleon_use_ivar = True
smartquotes = False

# The API page, by section. A class shows the members that the manual speaks of.
API = {
    "Optimising": "minimize Result Problem Box Choice fresh_key noisy per_run scipy_method",
    "Algorithms": "auto auto_v1 pso arpso sepso apso fuzzy_pso rdpso rdpso_cdc forced_pso ga "
    "neural_pso learned_pso niching linear",
    "Baselines": "clpso fips spso2011 qpso cso de lshade cmaes hclpso adaptive_pso jso lsrtde",
    "Several objectives": "pareto Front smpso nsga2 nsga3",
    "Your own parts": "swarm Motion Topology static check audit",
    "Pure functions": "run reevaluate Algorithm State Info save_state load_state",
    "Controls": "Control Repulsion Collisions Renewal FuzzyInertia CollaborativeDiversity "
    "ForcedSteps Restarts LocalSearch CoordinateMoves QuasiNewton LearnedFrame",
    "Gradients": "expected_loss gradient sensitivity best_landscape tune optimum Nudge "
    "save_weights load_weights",
    "Studies": "Study load",
    "Pictures": " ".join(["animate", *(f"plots.{name}" for name in jaxswarm.plots.__all__)]),
    "Test functions": " ".join(f"benchmarks.{name}" for name in jaxswarm.benchmarks.__all__),
}
MEMBERS = {
    "Algorithm": "init, step, ask, tell, info, evaluates, start, sample, learn, report, "
    "optima, evaluations, mean_evaluations, default_particles, check",
    "Motion": "velocity, first_velocity, reversed, init, observe",
    "Topology": "neighbours, best, mean",
    "Control": "check, init, trials, steer, adjust, observe_trials, observe, report, optima",
    "Front": "table, plot, knee, weighted, nearest, hypervolume, igd_plus",
    "Problem": "decode",
    "Result": "optima",
    "State": "best_fun, best_violation, progress, population, random, below",
    "Study": "from_file, run",
}


def api_page() -> str:
    lines = ["API", "===", "", "The examples import the package as ``js``.", ""]
    for title, names in API.items():
        lines += [title, "-" * len(title), ""]
        for name in names.split():
            item = getattr(jaxswarm, name, len)
            kind = "class" if inspect.isclass(item) else "function" if callable(item) else "data"
            lines.append(f".. auto{kind}:: jaxswarm.{name}")
            lines += [f"   :members: {MEMBERS[name]}", ""] if name in MEMBERS else [""]
    return "\n".join(lines)


def navigation(index: str) -> str:
    """A table of contents for each section of the first page, from the links in it."""
    trees = []
    for title, text in re.findall(r"(?s)\n## (.*?)\n(.*?)(?=\n## |$)", index):
        entries = [f"{name} <{page}>" for name, page in re.findall(r"\[(.*?)\]\((.*?)\)", text)]
        entries += ["API <generated/api>"] * (title == "Reference")
        trees.append("\n".join(["```{toctree}", ":hidden:", f":caption: {title}", *entries, "```"]))
    measurements = "```{toctree}\n:hidden:\n:glob:\n:caption: Measurements\n"
    return "\n\n".join([*trees, measurements + "generated/experiments/*/*\n```"])


def adapt_page(app: Any, name: str, source: list[str]) -> None:
    outside = r"\]\(((?:\.\./)*)\.\./((?:notebooks|experiments)/[^)]*\.(?:ipynb|md))"
    text = re.sub(outside, r"](\1generated/\2", source[0])
    source[0] = f"{text}\n\n{navigation(text)}\n" if name == "index" else text


def generate(app: Any) -> None:
    shutil.rmtree(GENERATED, ignore_errors=True)
    for path in (path for pattern in OUTSIDE for path in ROOT.glob(pattern)):
        (copy := GENERATED / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
        to_docs = Path(os.path.relpath(DOCS, copy.parent)).as_posix()
        text = re.sub(r"\]\((\.\./)+docs/", f"]({to_docs}/", path.read_text("utf-8"))
        copy.write_text(text, "utf-8")
    for linked in [*ROOT.glob("experiments/*/*.png"), *ROOT.glob("experiments/*/*.csv")]:
        if (folder := GENERATED / linked.parent.relative_to(ROOT)).exists():
            shutil.copy(linked, folder)
    (GENERATED / "api.rst").write_text(api_page(), "utf-8")


def as_literal(app: Any, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """An indented line after an empty one is an equation, which is to be shown as it is."""
    for at in reversed(range(1, len(lines))):
        if re.match(r"    \w+ = ", lines[at]) and not lines[at - 1]:
            lines[at:at] = [".. code-block:: text", ""]


def setup(app: Any) -> None:
    app.connect("builder-inited", generate)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-docstring", as_literal)
