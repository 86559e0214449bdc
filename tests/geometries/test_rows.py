"""Rows that are taken all at once agree with the same rows taken one at a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from geometries import (
    BoundedSimplex,
    Box,
    CappedSimplex,
    Entropy,
    Euclidean,
    Product,
    ProductGeometry,
    Rows,
    check_geometry,
)
from tests.support import each

ROWS = [
    CappedSimplex(5, 0.3),
    CappedSimplex(4, 0.5),
    BoundedSimplex([-0.5, 0, 0.1, 0], [2, np.inf, 0.1, 0.3], 1.5),
    Box([0, -1, None], [1, None, 2]),
]


@pytest.mark.parametrize("size", [1e-3, 1, 1e3, 1e30])
@each("row", ROWS)
def test_their_projections_and_steps_are_those_of_each_row(row, size):
    rows, loop, rng = Rows(row, 40), Product(*[row] * 40), np.random.default_rng(0)
    v = size * rng.standard_normal(rows.dim).round(1)
    assert_allclose(rows.project(v), loop.project(v), atol=1e-14)
    z = loop.project(0.3 * rng.standard_normal(rows.dim))
    assert rows.linear_gap(z, v) == pytest.approx(loop.linear_gap(z, v), rel=1e-12)
    (step, push), (own_step, own_push) = rows.projected_step(z, v), loop.projected_step(z, v)
    assert_allclose(step, own_step, atol=1e-14)
    assert push == pytest.approx(own_push, rel=1e-7, abs=1e-9)


@each("row", ROWS[:3])
def test_a_tiny_step_keeps_its_digits_beside_large_forces_on_the_bounds(row):
    rows, loop, rng = Rows(row, 40), Product(*[row] * 40), np.random.default_rng(1)
    z = loop.project(0.3 * rng.standard_normal(rows.dim))
    form = loop.linear_form()
    v = 1e-20 * rng.standard_normal(rows.dim) + 7.0 * (z >= form.high) - 5.0 * (z <= form.low)
    (step, push), (own_step, own_push) = rows.projected_step(z, v), loop.projected_step(z, v)
    assert_allclose(step, own_step, atol=1e-33)
    assert push == pytest.approx(own_push, abs=1e-25)


@each("kind", [Euclidean, Entropy])
@each("row", ROWS)
def test_their_geometries_are_those_of_each_row_without_a_loop(row, kind, monkeypatch):
    rows, loop = Rows(kind(row), 7), ProductGeometry(*[kind(row)] * 7)
    theta = 3 * np.random.default_rng(0).standard_normal(rows.domain.dim)
    expected = loop.mirror(theta), loop.norm(theta), loop.dual_norm(theta)
    report = check_geometry(rows, samples=10)
    assert report, report
    monkeypatch.setattr(ProductGeometry, "mirror", None)
    monkeypatch.setattr(Product, "project", None)
    assert_allclose(rows.mirror(theta), expected[0], atol=1e-13)
    assert (rows.norm(theta), rows.dual_norm(theta)) == pytest.approx(expected[1:])


def test_rows_that_fill_at_different_entries_keep_their_sums_beside_huge_scores():
    rows = Rows(Entropy(BoundedSimplex(np.zeros(4), [0.5, 0.25, 0.25, np.inf])), 2)
    found = rows.mirror([[3e30, 2e30, 1e30, 0], [-1e30, -2e30, -3e30, 0]])
    assert_allclose(found, [[0.5, 0.25, 0.25, 0], [0, 0, 0, 1]], atol=1e-15)
