"""What was written against a release, or stored by it, still works.

Each folder is named after a release's commit, and holds the code of its manual, and results that
it pickled.
"""

import pickle
import re
from pathlib import Path

import numpy as np
import pytest

from bregman_fne import Lipschitz, schedule
from tests.support import optional

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/stored.pickle"))
PAGES = [page for release in RELEASES for page in sorted(release.glob("*.txt"))]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}-{page.stem}")
def test_the_code_of_its_manual_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for number, block in enumerate(page.read_text(encoding="utf-8").split("# ---\n")):
        for library in re.findall(r"^import (jax|torch)", block, re.MULTILINE):
            optional(library)
        # Hypothesis reads the source of a test, so each block needs a file.
        script = tmp_path / f"block_{number}.py"
        script.write_text(block, encoding="utf-8")
        exec(compile(block, script, "exec"), names)
        assert getattr(names.get("result"), "success", True), block


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_its_results_and_studies_load_whole(release):
    stored = pickle.loads((release / "stored.pickle").read_bytes())
    solved, stopped, study = stored["solved"], stored["stopped"], stored["study"]
    assert solved.success and solved.certificate.residual <= 1e-6
    np.testing.assert_allclose(solved.x, [2, 0], atol=1e-5)
    np.testing.assert_array_equal(solved.history[-1].x, solved.x)
    assert (stopped.status, stopped.y) == ("max_calls", None)
    assert [r.status for r in study.results] == ["converged", "error"] * 2
    for result in (solved, stopped, *study.results):
        assert result.status in repr(result)
        assert "strong" in repr(result.certificate)
        assert len(pickle.loads(pickle.dumps(result)).history) == len(result.history)
    assert "Entropy" in repr(study)
    assert "Entropy" in study._repr_html_()
    assert solved.plot().lines and study.plot().lines


def stored_by(release):
    return pickle.loads((Path(__file__).parent / release / "stored.pickle").read_bytes())


@pytest.mark.parametrize("release", ["21737c5", "87d0580", "0cf0497"])
def test_paths_and_multipliers_load_and_work(release):
    stored = stored_by(release)
    np.testing.assert_allclose(stored["path"].coefficients, [[1, 0], [2.5, 0.5]], atol=1e-5)
    assert "radius" in repr(stored["path"]) and stored["path"].plot().lines
    assert stored["constrained"].multipliers[0] == pytest.approx([-2])


def test_grids_reports_and_schedules_load_and_work():
    stored = stored_by("87d0580")
    assert len(stored["tuned"].best().results) == 1 and "steps=" in repr(stored["tuned"])
    assert stored["tuned"].results[0].history[1].gap > 0
    assert "not_concave" in repr(stored["report"])
    assert stored["schedule"] == schedule(Lipschitz(1, 1, 1), radius=1, gap=1, tol=0.1)


def test_grids_and_experiments_load_and_work():
    stored = stored_by("0cf0497")
    assert len(stored["tuned"].best().results) == 1 and "steps=" in repr(stored["tuned"])
    for name, runs in (("experiment", 2), ("sampled", 3), ("bounded", 3)):
        study = stored[name]
        assert [len(result.trace["value"]) for result in study.results] == [21] * runs
        assert "Entropy" in repr(study) and study.plot("iteration").lines
    assert stored["experiment"].plot_trajectories() is not None
