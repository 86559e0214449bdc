"""The manual's code runs, and what it points to exists."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import bregman_fne
import geometries
from benchmarks.pairings.players import players
from bregman_fne import engines, reference, studies
from bregman_fne.auto import policy
from bregman_fne.result import ADVICE
from geometries import testing
from tests.support import optional

ROOT = Path(__file__).parents[2]


def code_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


LONG = ("training", "methods", "inequalities", "swapping", "l1_study", "recipes")
PAGES = [
    pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in LONG))
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if code_blocks(page)
]


@pytest.mark.parametrize("page", PAGES)
def test_code_blocks_run_and_their_runs_succeed(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for number, block in enumerate(code_blocks(page)):
        for library in re.findall(r"^import (jax|torch)", block, re.MULTILINE):
            optional(library)
        # Hypothesis reads the source of a test, so each block needs a file.
        script = tmp_path / f"block_{number}.py"
        script.write_text(block, encoding="utf-8")
        exec(compile(block, script, "exec"), names)
        assert getattr(names.get("result"), "success", True), block


def test_the_tests_that_the_manual_cites_exist():
    source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/**/test_*.py"))
    manual = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md"))
    cited = re.findall(r"`(test_\w+)`", manual)
    assert len(cited) > 20
    assert not [name for name in cited if f"def {name}(" not in source]


def test_every_status_is_explained():
    page = (ROOT / "docs/certificates.md").read_text(encoding="utf-8")
    assert not [status for status in ADVICE if f"`{status}`" not in page]


def test_the_table_of_routes_is_the_one_that_runs():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    shown = re.findall(r"^\| (min\S+) \| `([\w-]+)` \|", page, re.MULTILINE)
    assert shown == [
        (kind, route.name)
        for kind, table in (("min-max", policy.MIN_MAX), ("minimisation", policy.MINIMIZATION))
        for route in table
    ]


def serves(kind, domain):
    parameters = {"Tsallis": [0.5], "Hypentropy": [1], "Mahalanobis": [np.ones(domain.dim)]}
    try:
        getattr(geometries, kind)(domain, *parameters.get(kind, []))
    except ValueError:
        return False
    return True


def table_of_pairings():
    kinds = ["Entropy", "Lp2", "Burg", "Tsallis", "Hypentropy", "LogBarrier"]
    sets = {name: g.domain for name, g in players(25).items() if name == type(g.domain).__name__}
    sets["Box"] = geometries.Box(np.zeros(3), 1)
    sets["BoundedSimplex"] = geometries.BoundedSimplex(np.zeros(3), 0.5)
    del sets["Product"]
    for kind in ("Mahalanobis", "Quartic"):
        assert all(serves(kind, s) for s in sets.values())
    rows = [["Set", *(f"`{kind}`" for kind in kinds)], ["---", *[":-:"] * len(kinds)]]
    rows += [[f"`{name}`", *("✓" * serves(kind, s) for kind in kinds)] for name, s in sets.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def test_the_table_of_sets_and_geometries_is_true():
    assert table_of_pairings() in (ROOT / "docs/choosing.md").read_text(encoding="utf-8")


PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (bregman_fne, studies, engines, reference, geometries, testing)
    for name in module.__all__
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_its_sections_and_an_example(name):
    thing, text = PUBLIC[name], inspect.cleandoc(PUBLIC[name].__doc__)
    headings = set(re.findall(r"^(\w+)\n-+$", text, re.MULTILINE))
    assert "Examples" in headings
    if inspect.isfunction(thing):
        assert "Parameters" in headings or not inspect.signature(thing).parameters
        assert headings & {"Returns", "Yields"}
    elif "__init__" in vars(thing):
        assert headings & {"Parameters", "Attributes"}


def test_every_example_that_draws_has_its_figure_in_the_gallery():
    scripts = [s for s in ROOT.glob("examples/*.py") if "savefig" in s.read_text(encoding="utf-8")]
    assert len(scripts) > 10
    assert not [s.name for s in scripts if not (ROOT / f"docs/figures/{s.stem}.png").exists()]
