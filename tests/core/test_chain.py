"""The one way from readings to residuals and back."""

from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Duration
from chronokrige.core.kriging.estimates import Estimates, Query
from chronokrige.core.model.recipe import Cycle, Transform
from chronokrige.core.model.settings import Settings
from chronokrige.core.prediction.chain import Chain
from chronokrige.core.prediction.predictor import Predictor
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.trend.recipe import Recipe
from chronokrige.core.validation.jackknife import jackknife
from models import MODELS, network

DATA = replace(network(), covariates=np.empty((len(network()), 0)), covariate_columns=())
FLAT = fit_trend(DATA, Recipe("surface", degree=0, time_degree=0))
FAR = Query(samples.UTM.positions([50_000.0], [50_000.0]), np.array([500.0]), np.empty((1, 0)))


@pytest.mark.parametrize("varies", [False, True])
def test_a_known_mean_is_not_added_to_a_trend(varies):
    data = replace(DATA, mean=np.full(len(DATA), 18.0)) if varies else DATA
    settings, feedback = Settings(mean=None if varies else 18.0), Feedback()
    predictor = Predictor(data, MODELS["product"], settings, FLAT, feedback)
    assert predictor.predict(FAR, np.array([18.0]))["estimate"] == pytest.approx(DATA.value.mean())
    assert any(note.warning and "mean is not used" in note.text for note in feedback.notes)
    with_mean = jackknife(data, MODELS["product"], settings, trend=FLAT)
    without = jackknife(DATA, MODELS["product"], Settings("simple"), trend=FLAT)
    np.testing.assert_allclose(with_mean.estimate, without.estimate)


def test_the_residuals_of_a_pure_cycle_on_the_log_scale_are_zero():
    data = DATA.with_values(np.exp(2 + np.sin(2 * np.pi * DATA.time / 4)))
    chain = Chain(data, Transform("log"), (Cycle(Duration(4, "day")),))
    np.testing.assert_allclose(chain.residuals.value, 0, atol=1e-9)


def test_an_unknown_field_of_the_estimates_is_an_error():
    with pytest.raises(KeyError):
        Estimates((2,), {"estimate": np.zeros(2)})["estimat"]
