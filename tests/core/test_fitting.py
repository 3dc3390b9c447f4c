from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.choices import FAMILIES
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.errors import CancelledError, ChronoKrigeError
from chronokrige.core.fitting.least_squares import fit_model
from chronokrige.core.fitting.notation import parse_terms
from chronokrige.core.fitting.parameter_vector import ParameterVector
from chronokrige.core.fitting.parametrisation import Parametrisation
from chronokrige.core.fitting.preparation import extent_of
from chronokrige.core.fitting.specification import AXES, MarginalSpec, ModelSpec, StructureSpec
from chronokrige.core.fitting.starts import starting_groups
from chronokrige.core.model.correlations import STRUCTURES
from chronokrige.core.model.covariance import between
from chronokrige.core.model.model import Model
from chronokrige.core.model.structures import Term
from chronokrige.core.model.validity import PARTS
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.variogram.lags import Lags
from chronokrige.core.variogram.sample import sample_variogram
from variogram_samples import PRODUCT_SUM, SPACE, TIME, exact_sample, marginal

JOINT = marginal(1, ("spherical", 6, 110_000))
MODELS = {
    "product-sum": PRODUCT_SUM,
    "product": Model("product", SPACE, marginal(1, ("spherical", 9, 6)), global_sill=10),
    "sum": Model("sum", SPACE, TIME),
    "metric": Model("metric", joint=JOINT, space_per_time=15_000),
    "sum-metric": Model("sum-metric", SPACE, TIME, JOINT, space_per_time=30_000),
    "gneiting": Model("gneiting", SPACE, marginal(0, ("power", 8, 12, 1.4)), interaction=0.6),
    "nested": Model(
        "nested",
        nested=(
            Term(marginal(1, ("exponential", 9, 200e3)), marginal(0, ("exponential", 1, 3))),
            Term(marginal(0.5, ("exponential", 3, 90e3)), marginal(0, ("exponential", 1, 20))),
            Term(marginal(2, ("exponential", 2, 40e3))),
        ),
    ),
}
COMPASS = (0.0, 45.0, 90.0, 135.0)


def types_of(model, **held):
    """An spec that names a model's structures and none of their values."""
    axes = {
        name: MarginalSpec(tuple(StructureSpec(s.type) for s in getattr(model, name).structures))
        for name in PARTS[model.family][0]
    }
    return ModelSpec(**{**axes, **held})


def numbers(model):
    found = [model.global_sill, model.space_per_time, model.interaction, model.noise]
    factors = [factor for term in model.nested for factor in term.factors]
    for axis in (*(getattr(model, name) for name in AXES), *factors):
        found.append(axis.nugget)
        for s in axis.structures:
            found += [STRUCTURES.index(s.type), s.sill, s.range, s.shape, s.azimuth, s.ratio]
    return [number or 0 for number in found]


def assert_same(found, truth, tolerance=2e-3):
    np.testing.assert_allclose(numbers(found), numbers(truth), rtol=tolerance, atol=tolerance)


def warnings_of(sample, *arguments):
    feedback = Feedback()
    model = fit_model(sample, *arguments, feedback=feedback)
    return model, " ".join(note.text for note in feedback.notes if note.warning)


def simulate(model, x, y, time, seed=0):
    points = np.column_stack([x, y, np.zeros_like(x), time])
    root = np.linalg.cholesky(between(model.packed, points, points))
    return samples.observations(x, y, time, root @ np.random.default_rng(seed).normal(size=len(x)))


@pytest.fixture(scope="module")
def pm10():
    return sample_variogram(samples.pm10(), Lags(20_000, 15, Duration(1), 6))


@pytest.mark.parametrize("family", FAMILIES[:-1])
def test_every_family_is_recovered_with_its_structures_chosen(family):
    model, warnings = warnings_of(exact_sample(MODELS[family]), family)
    assert_same(model, MODELS[family])
    assert model.fit["misfit"] < 1e-4
    assert not warnings


@pytest.mark.parametrize("name", STRUCTURES)
def test_every_structure_is_recovered(name):
    shape = {"powered-exponential": 0.8, "matern": 2.5, "dampened-hole": 5, "power": 1.3}.get(name)
    length = 12 if name in ("power", "linear") else 3.4
    truth = Model("sum", SPACE, marginal(1, (name, 7, length, shape)))
    assert_same(fit_model(exact_sample(truth), "sum", types_of(truth)), truth)


@pytest.mark.parametrize("ranges", [(25_000, 140_000), (140_000, 25_000)])
def test_nested_structures_are_recovered_whichever_is_the_short_one(ranges):
    space = marginal(1, ("spherical", 4, ranges[0]), ("exponential", 6, ranges[1]))
    time = marginal(0, ("spherical", 5, 3.5), ("spherical", 4, 10))
    truth = Model("product-sum", space, time, global_sill=14)
    model = fit_model(exact_sample(truth), spec=types_of(truth))
    time = replace(
        model.time, structures=tuple(sorted(model.time.structures, key=lambda s: s.range))
    )
    assert_same(replace(model, time=time), truth)


@pytest.mark.parametrize("azimuth", [20, 105, 172])
def test_geometric_anisotropy_is_recovered_through_the_blur_of_wide_sectors(azimuth):
    truth = replace(PRODUCT_SUM, space=marginal(2, ("exponential", 8, 160e3, None, azimuth, 0.3)))
    sample = exact_sample(truth, COMPASS, 22.5, times=8)
    assert_same(fit_model(sample, spec=types_of(truth, anisotropy="geometric")), truth)


def test_zonal_anisotropy_is_recovered():
    zonal = ("exponential", 3, 60_000, None, 65, 1, True)
    truth = replace(PRODUCT_SUM, space=marginal(2, ("spherical", 6, 90_000), zonal))
    spec = types_of(truth, space=MarginalSpec((StructureSpec("spherical"),)), anisotropy="zonal")
    assert_same(fit_model(exact_sample(truth, COMPASS, 22.5, 8), spec=spec), truth, 0.01)


def test_noise_is_recovered_when_asked_for():
    truth = replace(PRODUCT_SUM, noise=1.5)
    assert_same(fit_model(exact_sample(truth), spec=types_of(truth, noise=None)), truth)


def test_a_second_structure_is_added_where_one_will_not_do():
    time = marginal(0, ("spherical", 6, 3.5), ("exponential", 12, 60))
    truth = replace(PRODUCT_SUM, time=time, global_sill=22)
    assert_same(fit_model(exact_sample(truth, times=40)), truth)


def test_a_cycle_is_named_and_given_a_wave():
    time = marginal(0, ("exponential", 5, 9), ("dampened-hole", 6, 3.5, 20))
    model, warnings = warnings_of(exact_sample(replace(PRODUCT_SUM, time=time), times=20))
    assert "dips at a lag of 7 days" in warnings
    assert_same(model, replace(PRODUCT_SUM, time=time))


def test_a_regional_term_and_a_cycle_are_found_in_a_nested_model():
    wave = Term(marginal(2, ("exponential", 5, 60e3)), marginal(0, ("dampened-hole", 1, 3.5, 20)))
    terms = (MODELS["nested"].nested[0], wave, Term(None, marginal(0, ("exponential", 3, 15))))
    truth = Model("nested", nested=terms)
    model, warnings = warnings_of(exact_sample(truth, times=20), "nested")
    assert_same(model, truth)
    assert not warnings


def test_named_terms_are_fitted_in_their_order_around_what_is_held():
    slow = Term(marginal(0, ("spherical", 4, 70e3)), marginal(0, ("spherical", 1, 11)))
    fast = Term(marginal(1, ("exponential", 6, 150e3)), marginal(0.2, ("exponential", 0.8, 4)))
    truth = Model("nested", nested=(Term(marginal(2)), slow, fast))
    text = "space(nugget) + space(nugget(0) + spherical) * time(spherical) + space * "
    terms = parse_terms(text + "time(nugget + exponential(range=4 days))", Clock("day"))
    model = fit_model(exact_sample(truth), "nested", ModelSpec(terms=terms))
    assert_same(model, truth)
    assert model.nested[2].time.structures[0].range == 4


def test_a_simulated_network_gives_back_its_model():
    random = np.random.default_rng(1)
    x, y = random.uniform(0, 400_000, (2, 80))
    site, time = (a.ravel() for a in np.meshgrid(np.arange(80), np.arange(1000)))
    truth = MODELS["product"]
    in_space = 10 - truth.variogram(np.hypot(x - x[:, None], y - y[:, None]), 0)
    in_time = 1 - truth.variogram(0, np.arange(1000) - np.arange(1000)[:, None]) / 10
    field = np.linalg.cholesky(in_time) @ random.normal(size=(1000, 80))
    field = field @ np.linalg.cholesky(in_space).T
    sample = sample_variogram(samples.observations(x[site], y[site], time, field.ravel()))
    assert_same(fit_model(sample, "product"), truth, 0.1)


def test_scattered_points_with_no_shared_place_or_time_give_back_their_model():
    x, y, time = np.random.default_rng(2).uniform(0, [[6e5], [6e5], [40]], (3, 2500))
    truth = MODELS["metric"]
    sample = sample_variogram(simulate(truth, x, y, time))
    h, u = np.meshgrid([30e3, 60e3, 200e3], [1, 3, 9])
    for family in ("metric", "product-sum"):
        model = fit_model(sample, family)
        np.testing.assert_allclose(model.variogram(h, u), truth.variogram(h, u), rtol=0.17)


@pytest.mark.parametrize("family", ["product-sum", "metric", "gneiting"])
def test_the_fit_is_the_same_in_any_units(family, pm10):
    scaled = replace(
        pm10,
        space_lag=pm10.space_lag / 1000,
        distance=pm10.distance / 1000,
        time_lag=pm10.time_lag * 24,
        duration=pm10.duration * 24,
        gamma=pm10.gamma * 1e-14,
        time_unit="hour",
    )
    first, second = fit_model(pm10, family), fit_model(scaled, family).on_clock(Clock("day"))
    h, u = np.meshgrid([0, 1e3, 5e4, 3e6], [0, 0.1, 2, 50])
    np.testing.assert_allclose(second.variogram(h / 1000, u) * 1e14, first.variogram(h, u), 1e-4)


HELD = [
    ModelSpec(global_sill=140),
    ModelSpec(k=0.007),
    ModelSpec(
        space=MarginalSpec(nugget=0.0), time=MarginalSpec((StructureSpec("exponential", range=7),))
    ),
    ModelSpec(
        space=MarginalSpec((StructureSpec("spherical", 60),), 20),
        time=MarginalSpec((StructureSpec("spherical", 90),)),
    ),
    ModelSpec(space=MarginalSpec((StructureSpec("spherical", 60),), 20), global_sill=125),
    ModelSpec(
        space=MarginalSpec((StructureSpec("spherical", 60),), 20),
        time=MarginalSpec((StructureSpec("spherical", 99),), 0),
    ),
    ModelSpec(time=MarginalSpec((StructureSpec("spherical", 99),), 0), k=0.004),
]


@pytest.mark.parametrize("family", ["product-sum", "product"])
@pytest.mark.parametrize("spec", HELD)
def test_held_values_are_kept(spec, family, pm10):
    model = fit_model(pm10.select(pm10.time_lag < 4), family, spec)
    pairs = [(spec.global_sill, model.global_sill), (spec.k, model.k[0])]
    for held, found in ((spec.space, model.space), (spec.time, model.time)):
        pairs.append((held.nugget, found.nugget))
        for structure, structure in zip(held.structures or (), found.structures):
            pairs += [(structure.sill, structure.sill), (structure.range, structure.range)]
    held, found = zip(*(pair for pair in pairs if pair[0] is not None))
    np.testing.assert_allclose(found, held, rtol=1e-12)


@pytest.mark.parametrize("spec", [ModelSpec(), *HELD])
def test_every_point_of_the_search_is_a_valid_product_sum(spec, pm10):
    named = {a: getattr(spec, a) for a in ("space", "time")}
    named = {
        a: replace(v, structures=v.structures or (StructureSpec("matern"),))
        for a, v in named.items()
    }
    spec, sample = replace(spec, **named), pm10.filled()
    extent = extent_of(sample)
    start = starting_groups(sample, "product-sum", spec, extent)[0][0]
    random = np.random.default_rng(3)
    for point in np.clip(random.uniform(-0.5, 1.5, (150, 12)), 0, 1):
        model = Parametrisation("product-sum", spec, extent, start, ParameterVector(point)).model()
        assert model.k[0] > 0
        assert max(model.space.sill, model.time.sill) <= model.global_sill * (1 + 1e-12)


def test_a_surface_outside_the_valid_region_is_fitted_on_its_edge():
    sample = exact_sample(MODELS["sum"])
    between_axes = (sample.space_lag > 0) & (sample.time_lag > 0)
    model, warnings = warnings_of(replace(sample, gamma=sample.gamma * (1 + 0.3 * between_axes)))
    assert 0 < model.k[0] < 1e-4
    assert "global sill is at its upper bound" in warnings
    model = fit_model(replace(sample, gamma=sample.gamma * (1 - 0.6 * between_axes)))
    assert model.global_sill == pytest.approx(max(model.space.sill, model.time.sill))


def test_constant_data_give_a_flat_model_and_a_warning():
    sample = exact_sample(PRODUCT_SUM)
    model, warnings = warnings_of(replace(sample, gamma=sample.gamma * 0))
    assert "constant" in warnings
    assert 0 < model.sill < 1e-9


@pytest.mark.parametrize("family", ["product-sum", "metric"])
def test_noise_is_reported_as_a_pure_nugget(family):
    data = samples.pm10()
    noise = data.with_values(np.random.default_rng(4).normal(0, 2, len(data)))
    model, warnings = warnings_of(sample_variogram(noise), family)
    assert "In space the fit is all but a pure nugget" in warnings
    assert "In time the fit is all but a pure nugget" in warnings
    np.testing.assert_allclose(model.variogram([2e4, 0, 3e5], [0, 1, 9]), 4, rtol=0.05)


def test_a_variogram_that_keeps_rising_is_reported():
    sample = exact_sample(Model("sum", marginal(1, ("power", 9, 1e5, 1.2)), TIME))
    warnings = warnings_of(sample, "sum", types_of(MODELS["sum"]))[1]
    assert "space range is at its upper bound" in warnings


def test_a_gaussian_without_nugget_is_warned_of_and_never_chosen():
    truth = replace(PRODUCT_SUM, space=marginal(0, ("gaussian", 10, 90_000)))
    sample = exact_sample(truth)
    assert "Gaussian structure without" in warnings_of(sample, "product-sum", types_of(truth))[1]
    assert fit_model(sample).space.structures[0].type != "gaussian"


@pytest.mark.parametrize("family", ["product-sum", "metric", "gneiting"])
def test_one_time_or_one_station_gives_the_marginal_that_is_there(family):
    sample = exact_sample(PRODUCT_SUM)
    model, warnings = warnings_of(sample.select(sample.time_lag == 0), family)
    assert "no time lags" in warnings
    assert model.variogram(5e4, 0) == pytest.approx(PRODUCT_SUM.variogram(5e4, 0), rel=1e-3)
    model, warnings = warnings_of(sample.select(sample.space_lag == 0), family)
    assert "no distances" in warnings
    assert model.variogram(0, 2) == pytest.approx(PRODUCT_SUM.variogram(0, 2), rel=1e-3)


@pytest.mark.parametrize(
    ("family", "spec", "words"),
    [
        ("product-sum", ModelSpec(anisotropy="geometric"), "several directions"),
        ("product-sum", ModelSpec(space=MarginalSpec((StructureSpec("linear"),))), "no sill"),
        (
            "product-sum",
            ModelSpec(space=MarginalSpec((StructureSpec("hole-effect"),))),
            "one direction only",
        ),
        (
            "product-sum",
            ModelSpec(space=MarginalSpec(nugget=30), global_sill=20),
            "at most the global sill",
        ),
        ("product-sum", ModelSpec(global_sill=20, k=0.1), "only one"),
        ("metric", ModelSpec(global_sill=20), "no use for GLOBAL_SILL"),
        (
            "gneiting",
            ModelSpec(space=MarginalSpec((StructureSpec("spherical"),))),
            "not valid in a Gneiting",
        ),
    ],
)
def test_impossible_requests_are_explained(family, spec, words):
    with pytest.raises(ChronoKrigeError, match=words):
        fit_model(exact_sample(PRODUCT_SUM), family, spec)


def test_a_fit_can_be_cancelled():
    with pytest.raises(CancelledError):
        fit_model(exact_sample(PRODUCT_SUM), feedback=Feedback(is_cancelled=lambda: True))
