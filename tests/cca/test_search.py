"""The search starts at (2.9, 1.75), with beta_s between 2.3 and 3.5, and beta_d between 1 and 2.5."""

import numpy as np
import pytest

from ccasep.cca.search import minimise

HESSIAN = np.array([[900.0, 500.0], [500.0, 400.0]])


class Bowls:
    """A quadratic for each patch. It records where it is asked."""

    def __init__(self, centres, hessian=HESSIAN):
        self.centres = np.array(centres)
        self.hessian = hessian
        self.visited = []

    def __call__(self, values, rows):
        self.visited.append(values.copy())
        offsets = values - self.centres[rows]
        gradient = offsets @ self.hessian
        return (gradient * offsets).sum(axis=1) / 2 - 5, gradient


def well(width):
    """A Gaussian dip at (3.05, 1.7), which curves downwards beyond `width`."""

    def objective(values, rows):
        offsets = (values - [3.05, 1.7]) / width
        depth = np.exp(-(offsets**2).sum(axis=1) / 2)
        return -depth, depth[:, None] * offsets / width

    return objective


def test_a_quadratic_takes_one_step(model):
    bowls = Bowls([[3.0, 1.6], [2.8, 1.9]])
    minimum = minimise(bowls, 2, model)
    np.testing.assert_allclose(minimum.values, bowls.centres, atol=1e-9)
    np.testing.assert_allclose(minimum.hessian, [HESSIAN, HESSIAN], rtol=1e-6)
    assert minimum.reason.tolist() == ["", ""]
    assert len(bowls.visited) == 6  # two points, each with a difference in both parameters


def test_a_step_is_at_most_a_quarter_of_the_range(model):
    bowls = Bowls([[3.0, 1.0 + 1e-3]])
    minimum = minimise(bowls, 1, model)
    np.testing.assert_allclose(bowls.visited[3], [[2.95, 1.75 - 1.5 / 4]], atol=1e-3)
    np.testing.assert_allclose(minimum.values, bowls.centres)


@pytest.mark.parametrize("width", [0.05, 0.15, 0.17])
def test_negative_curvature_and_overshoots_still_lead_down(model, width):
    minimum = minimise(well(width), 1, model)
    assert minimum.reason[0] == ""
    np.testing.assert_allclose(minimum.values, [[3.05, 1.7]], atol=1e-8)
    np.testing.assert_allclose(minimum.hessian[0] * width**2, np.eye(2), atol=1e-4)


def test_the_search_slides_along_a_bound_and_names_it(model):
    minimum = minimise(Bowls([[3.6, 1.5], [3.0, 0.9], [3.0, 1.5]]), 3, model)
    expected = [[3.5, 1.5 + 0.1 * 500 / 400], [3.0 - 0.1 * 500 / 900, 1.0], [3.0, 1.5]]
    np.testing.assert_allclose(minimum.values, expected)
    assert minimum.reason.tolist() == ["beta_s at its upper bound", "beta_d at its lower bound", ""]


@pytest.mark.parametrize(("weaker", "reason"), [(0, "no curvature"), (-1, "no curvature"), (1e-9, "")])
def test_a_flat_or_falling_direction_is_flagged(model, weaker, reason):
    bowls = Bowls([[3.0, 1.75]], np.diag([1, weaker]))
    assert minimise(bowls, 1, model).reason[0] == reason


def test_a_gradient_that_points_uphill_is_flagged(model):
    def inconsistent(values, rows):
        value, gradient = Bowls([[3.0, 1.6]])(values, rows)
        return -value, gradient

    minimum = minimise(inconsistent, 1, model)
    assert minimum.reason[0] == "no step lowers the objective"
    np.testing.assert_array_equal(minimum.values, [[2.9, 1.75]])


def test_a_search_that_never_arrives_is_flagged(model):
    def endless(values, rows):  # each of Newton's steps is 0.01 long
        terms = np.exp(-100 * (values - model.start))
        return terms.sum(axis=1), -100 * terms

    minimum = minimise(endless, 1, model)
    assert minimum.reason[0] == "no convergence in 40 steps"
    np.testing.assert_allclose(minimum.values[0], model.start + 0.4, atol=1e-3)


def test_on_a_hill_the_step_is_newtons_in_reverse(model):
    hill = Bowls([[2.85, 1.77]], -HESSIAN)
    minimise(hill, 1, model)
    np.testing.assert_allclose(hill.visited[3], [[2.95, 1.73]], rtol=1e-6)
