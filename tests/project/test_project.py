"""The docs' examples run, and imports point one way."""

import ast
import collections
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from matplotlib import pyplot

import jaxswarm as js
from jaxswarm.cli import app, main

ROOT = Path(__file__).parents[2]
MANUAL = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/*/*.md")]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(MANUAL)]
RELEASES = ["13afab6", "950e5b5", "0f4788f"]  # the last one first
EXECUTE = "import sys, nbclient, nbformat; nbclient.execute(nbformat.read(sys.argv[1], 4))"
LAYERS = [
    *("base", "problem", "evaluation", "core", "parts", "algorithms", "benchmarks"),
    *("identity", "engine", "solve", "fronts", "learn", "study", "report", "verify", "cli"),
]


def examples(page, language="python"):
    return re.findall(f"(?sm)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path, monkeypatch, request):
    run_examples(page, tmp_path, monkeypatch, request)


def released_pages():
    """Those with lines of code that no later page has. A shallow clone has none."""
    seen = [all_examples(page.read_text(encoding="utf-8")) for page in PAGES]
    for commit in RELEASES:
        for name in git("ls-tree", "-r", "--name-only", commit, "README.md", "docs/").split():
            text = git("show", f"{commit}:{name}") if name.endswith(".md") else ""
            if "```python" in text and not any(all_examples(text) <= own for own in seen):
                seen.append(all_examples(text))
                page = Path(name).name
                yield pytest.param(page, text, id=f"{commit}-{page}")


def all_examples(text):
    """The lines that `run_examples` may run."""
    blocks = re.findall("(?sm)^```(?:python|toml|sh)\n(.*?)^```", text)
    return {line for line in "".join(blocks).splitlines() if not line.startswith("pip ")}


def git(*arguments):
    if shutil.which("git") is None:
        return ""
    done = subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=False)
    return done.stdout.decode()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "text"), list(released_pages()))
def test_the_examples_of_released_manuals_still_run(name, text, tmp_path, monkeypatch, request):
    (tmp_path / name).write_text(text, encoding="utf-8")
    run_examples(tmp_path / name, tmp_path, monkeypatch, request)


@pytest.mark.slow
def test_seeded_results_are_those_of_the_last_release():
    """A sample. Without `--only`, the script compares every preset in every way of running it."""
    if not git("ls-tree", RELEASES[0]):
        pytest.skip("it needs the project's history")
    sample = (
        "^(auto_v1: minimize, compiled|apso: (run|noise.*host)|lshade: study, host|pso: polish)"
    )
    script = ROOT / "experiments" / "releases" / "compare.py"
    subprocess.run([sys.executable, script, "--only", sample], check=True)


def run_examples(page, tmp_path, monkeypatch, request):
    """Python examples carry their own assertions. Commands find the files that the page shows."""
    if page.name in ("README.md", "tutorial.md"):  # their runs are long
        request.getfixturevalue("usual_compiler")
    else:
        monkeypatch.setenv("JAXSWARM_CACHE", request.getfixturevalue("common_cache"))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text("\n".join(examples(page, "toml")))
    for example in examples(page):
        if named := re.match(r"# (\w+\.py)\n", example):
            (tmp_path / named[1]).write_text(example)
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        for command in re.findall("(?m)^jaxswarm (.*)", "".join(examples(page, "sh"))):
            assert main(shlex.split(command, comments=True)) == 0
        for document in examples(page, "latex") if shutil.which("pdflatex") else ():
            assert_typesets(document, tmp_path)
        (folder := tmp_path / "python").mkdir()
        monkeypatch.chdir(folder)
        exec(compile("\n".join(examples(page)), page, "exec"), {"__name__": "example"})
    pyplot.close("all")


def assert_typesets(document, folder):
    (folder / "main.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "main.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if ".cls' not found" not in done.stdout:
        assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout


def test_the_reference_lists_every_public_name_and_option():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`js\.(\w+)`", text)) == set(js.__all__)
    for command in (name for name in app if not name.startswith("-")):
        (row,) = re.findall(f"`jaxswarm {command}\\b.*\\|", text)
        parameters = inspect.signature(app[command].default_command).parameters.values()
        options = [p.name.replace("_", "-") for p in parameters if p.kind == p.KEYWORD_ONLY]
        assert re.findall("`--(.*?)`", row) == options


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    above = {f"jaxswarm.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]}
    for path in (ROOT / "jaxswarm" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                imported = {".".join((prefix + name.name).split(".")[:2]) for name in node.names}
                assert not imported & above, path


@pytest.mark.slow
def test_the_site_builds_without_a_warning(tmp_path):
    pytest.importorskip("sphinx", reason="it needs the extra docs")
    subprocess.run(
        [sys.executable, "-m", "sphinx", "-W", "-q", ROOT / "docs", tmp_path], check=True
    )
    api = (tmp_path / "generated" / "api.html").read_text(encoding="utf-8")
    modules = {"benchmarks": js.benchmarks.__all__, "plots": js.plots.__all__}
    names = [n for n in js.__all__ if n not in modules]
    names += [f"{module}.{name}" for module, own in modules.items() for name in own]
    assert [name for name in names if f'id="jaxswarm.{name}"' not in api] == []
    remote = re.compile(r"<(script|link|img)\b[^>]*(src|href)=.https?:")
    assert not any(remote.search(page.read_text("utf-8")) for page in tmp_path.rglob("*.html"))


def test_no_folder_is_crowded():
    sources = [*ROOT.glob("jaxswarm/**/*.py"), *ROOT.glob("jaxswarm/**/*.html")]
    assert max(collections.Counter(path.parent for path in sources).values()) <= 15


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run(path, tmp_path):
    """They carry their own assertions. The kernel listens on loopback."""
    command = [sys.executable, "-c", EXECUTE, path]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
