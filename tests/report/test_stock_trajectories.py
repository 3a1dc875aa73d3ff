"""The trajectories of a forecast, an average or another stock with estimates."""

import numpy as np
import pytest

import pya4a
from pya4a import plot


def test_a_forecast_has_its_medians_intervals_and_shaded_years(true_fit):
    future = pya4a.forecast(true_fit, f=0.2, horizon=4, draws=30)
    ssb, fbar, *_ = axes = plot.trajectories(future).axes
    labels = [each.get_ylabel() for each in plot.trajectories(true_fit).axes]
    assert [each.get_ylabel() for each in axes] == labels
    np.testing.assert_allclose(ssb.lines[0].get_ydata(), future.ssb.median("iter"))
    np.testing.assert_allclose(fbar.lines[0].get_ydata()[-4:], 0.2)
    band = ssb.collections[0].get_paths()[0].vertices
    ends = future.ssb.sel(year=2017).quantile([0.025, 0.975])
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 2017, 1]), ends)
    assert (ssb.patches[0].get_x(), ssb.patches[0].get_width()) == (2013.5, 4)


def test_a_fit_s_stock_lies_on_the_fit(true_fit):
    for axes in plot.trajectories([true_fit, true_fit.stock]).axes:
        np.testing.assert_allclose(axes.lines[0].get_xydata(), axes.lines[1].get_xydata())
        assert not axes.patches


def test_a_failed_fit_s_stock_is_marked_and_a_bare_stock_is_refused(failed_fit, world):
    assert "NOT CONVERGED" in plot.trajectories(failed_fit.stock).get_supxlabel()
    with pytest.raises(pya4a.NotApplicableError, match="no estimates"):
        plot.trajectories(world.stock)


def test_the_heat_map_of_draws_is_their_median_f(true_fit):
    draws = pya4a.simulate(true_fit, 5, seed=1)
    (mesh,) = plot.harvest(draws).axes[0].collections
    np.testing.assert_allclose(mesh.get_array(), draws.stock.harvest.median("iter"))
