"""Models: their formulas, their validity and their files."""

import json
from dataclasses import replace

import dense
import numpy as np
import pytest
import samples
from chronokrige.core.choices import FAMILIES
from chronokrige.core.data.clock import Clock, Duration
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.kriging.estimates import Query
from chronokrige.core.model import covariance
from chronokrige.core.model.correlations import SHAPES, STRUCTURES
from chronokrige.core.model.effects import Effect
from chronokrige.core.model.files import model_to_json, read_model
from chronokrige.core.model.model import Model
from chronokrige.core.model.recipe import Cycle, Intermittency, Transform
from chronokrige.core.model.settings import ALL_TIMES, Settings
from chronokrige.core.model.structures import Marginal, Structure, Term
from chronokrige.core.model.validity import PARTS
from chronokrige.core.prediction.predictor import Predictor
from models import JOINT, MODELS, SPACE, TIME, network

STORED = samples.ROOT / "tests" / "data" / "formats" / "model_v1.json"
EVERYTHING = Model(
    "sum-metric",
    Marginal(0.5, (Structure("hole-effect", 1, 90_000, azimuth=45, zonal=True),)),
    TIME,
    JOINT,
    space_per_time=15_000,
    noise=0.25,
    settings=Settings("universal", 18, ("x", "tt"), 30, Duration(2, "day"), 2e5, 3, 8, True),
    transform=Transform("box-cox", 0.25, 1),
    cycles=(Cycle(Duration(1, "year"), 2),),
    variance_scale=1.1,
    minimum=0,
    covariates=("altitude",),
    trend="none",
    fit={"rmse": 5.5},
)
# What version 2 adds.
SECOND = replace(
    MODELS["nested"],
    station_noise=(("DENI051", 3.06), ("510000 5400000", 0.5)),
    adapts=True,
    learns=True,
    outliers="exclude",
    transform=Transform("square-root", zeros=Intermittency(0.8, 1.2, 0.05)),
)
# What version 3 adds.
THIRD = replace(
    MODELS["nested"],
    learns=True,
    maximum=60,
    effects=(
        Effect("radar", 0.8, 1.1, Transform("square-root"), True, 0.4, proportional=True),
        Effect("height"),
        Effect("pm10", 0.7, 4.2, widening=1.1, model=MODELS["product"]),
    ),
    transform=Transform("square-root", zeros=Intermittency(0.8, 1.2, 0.05, 1.4)),
)


def flat(sill):
    return Marginal(0, (Structure("spherical", sill, 1),))


@pytest.mark.parametrize(
    ("space", "time", "sill", "k"),
    [(470, 365, 500, (0.0019528, 0.28723, 0.082192)), (10.02, 23.13, 32.46, (0.0029772,))],
)
def test_k_matches_the_papers(space, time, sill, k):
    model = Model("product-sum", flat(space), flat(time), global_sill=sill)
    assert model.k[: len(k)] == pytest.approx(k, rel=1e-4)
    assert model.variogram([9, 0, 9], [0, 9, 9]) == pytest.approx([space, time, sill])


@pytest.mark.parametrize("sill", [469.9, 835, 900])
def test_a_global_sill_out_of_range_is_refused_with_the_interval(sill):
    with pytest.raises(ChronoKrigeError, match="from 470 up to, but not including, 835"):
        Model("product-sum", flat(470), flat(365), global_sill=sill)


@pytest.mark.parametrize(
    "kind", ["exponential", "gaussian", "powered-exponential", "rational-quadratic", "matern"]
)
def test_ranges_are_effective_ranges(kind):
    model = Model("sum", Marginal(0, (Structure(kind, 1, 500),)))
    assert model.variogram(500, 0) == pytest.approx(0.95, abs=3e-4)


def test_a_model_in_calendar_units_needs_a_unit_for_numeric_time():
    with pytest.raises(ChronoKrigeError, match="TIME_UNIT"):
        MODELS["product"].on_clock(Clock(None, dated=False))
    with pytest.raises(ChronoKrigeError, match="units.time"):
        replace(MODELS["product"], time_unit=None).on_clock(samples.DAYS)


def random_marginal(random, axis):
    structures = []
    for kind in random.choice(STRUCTURES, random.integers(1, 3)):
        shape = random.uniform(0.1, min(SHAPES[kind][2], 3)) if kind in SHAPES else None
        slant = (random.uniform(0, 360), random.uniform(0.1, 1), random.random() < 0.3)
        size = random.uniform(0.1, 2) * (9 if axis == "time" else 100_000)
        rest = slant if axis != "time" and random.random() < 0.6 else ()
        structures.append(Structure(str(kind), random.uniform(0.1, 3), size, shape, *rest))
    return Marginal(random.choice([0, 0.3]), tuple(structures))


def accepted_models(family, count):
    """Models drawn without regard to validity, less those that are refused."""
    random, models = np.random.default_rng(FAMILIES.index(family)), []
    while len(models) < count:
        axes, keys = PARTS[family]
        marginals = {axis: random_marginal(random, axis) for axis in axes}
        numbers = {
            "global_sill": random.uniform(0, 8),
            "space_per_time": random.uniform(1e3, 1e5),
            "interaction": random.uniform(-0.1, 1.1),
        }
        if family == "nested":
            factors = [[random_marginal(random, axis) for axis in ("space", "time")] for _ in "abc"]
            marginals["nested"] = (
                Term(*factors[0]),
                Term(factors[1][0]),
                Term(None, factors[2][1]),
            )
        try:
            models.append(Model(family, **marginals, **{key: numbers[key] for key in keys}))
        except ChronoKrigeError:
            continue
    return models


@pytest.mark.parametrize("family", FAMILIES)
def test_every_accepted_model_is_valid(family):
    """Its matrix follows the formulas and is positive semi-definite; no variance is negative."""
    data, random = network(30, 5), np.random.default_rng(0)
    points = np.column_stack([data.positions, data.time])
    places = np.vstack([data.sites.positions[:5], random.random((10, 3)) * [1e5, 1e5, 0]])
    query = Query(places, np.array([0.0, 2, 2.5]), np.zeros((1, 15, 1)), crossed=True)
    for model in accepted_models(family, 40):
        usable = model.for_observations(data)
        matrix = covariance.between(usable.packed, points, points)
        truth = dense.variogram(model, dense.rows(data), dense.rows(data))
        np.testing.assert_allclose(usable.sill - matrix, truth, atol=1e-8 * usable.sill)
        plain = np.empty_like(matrix)
        covariance._between.twin(usable.packed, points, points.T, plain)
        np.testing.assert_allclose(plain, matrix, atol=1e-8 * usable.sill)
        assert np.linalg.eigvalsh(matrix).min() > -1e-8 * usable.sill, model
        # The engine's own variances, before the rounding that leaves them just under zero is cut.
        raw = Predictor(data, model, Settings("ordinary")).engine.krige(query)
        assert np.isfinite(raw["estimate"]).all()
        assert raw["variance"].min() > -1e-6 * usable.sill, model


@pytest.mark.parametrize(
    ("family", "parts", "message"),
    [
        ("sum", {"space": Marginal(0, (Structure("hole-effect", 1, 5),))}, "one direction only"),
        ("sum", {"space": Marginal(0, (Structure("dampened-hole", 1, 5, 2),))}, "0.954 or less"),
        ("sum", {"time": JOINT}, "anisotropic"),
        ("sum", {}, "no variance"),
        ("metric", {"joint": JOINT}, "needs 'space_per_time'"),
        ("sum", {"space": SPACE, "joint": JOINT}, "no 'joint'"),
        ("gneiting", {"space": SPACE, "interaction": 1}, "spherical.*Gneiting"),
        (
            "product",
            {"space": Marginal(1, (Structure("linear", 1, 5),)), "time": TIME, "global_sill": 1},
            "no sill",
        ),
    ],
)
def test_invalid_models_are_refused(family, parts, message):
    with pytest.raises(ChronoKrigeError, match=message):
        Model(family, **parts)


@pytest.mark.parametrize(
    "model",
    [
        *MODELS.values(),
        EVERYTHING,
        SECOND,
        THIRD,
        replace(MODELS["sum"], time_unit=None, settings=Settings(window=ALL_TIMES)),
    ],
)
def test_a_file_gives_its_model_back(model, tmp_path):
    (tmp_path / "model.json").write_text(model_to_json(model))
    assert read_model(tmp_path / "model.json") == model


def test_the_stored_version_3_opens_whole():
    assert read_model(STORED.with_name("model_v3.json")) == THIRD


def test_the_stored_version_2_opens_whole():
    assert read_model(STORED.with_name("model_v2.json")) == SECOND


def test_the_stored_version_1_opens_whole():
    assert read_model(STORED) == EVERYTHING
    assert read_model(STORED).fit == EVERYTHING.fit


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_kilometres_and_windows_encodings_are_read(encoding, tmp_path):
    document = json.loads(model_to_json(MODELS["metric"]))
    document["units"]["space"], document["space_per_time"] = "kilometres", 15
    document["joint"]["structures"][0]["range"] = 70
    (tmp_path / "model.json").write_text(json.dumps(document), encoding=encoding)
    assert read_model(tmp_path / "model.json") == MODELS["metric"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 3', '"version": 4', "version 4.*update the plugin"),
        ('"chronokrige-model"', '"chronokrige-trend"', "'format'"),
        ('"nugget": 0.4', '"nuget": 0.4', "unknown key 'space.nuget'"),
        ('"nugget": 0.4', '"nugget": -1', "'space', the nugget is -1"),
        ('"nugget": 0.4', '"nugget": 0.4, "nugget": 1', "'nugget' twice"),
        ('"range": 25000', '"range": "far"', r"'space.structures\[1\].range' is \"far\""),
        ('"range": 25000', '"range": NaN', r"'space.structures\[1\].range'"),
        ('"range": 25000', '"range": 0', r"'space.structures\[1\]', the range"),
        ('"type": "exponential",', "", r"'space.structures\[0\].type' is missing"),
        ('"global_sill": 4.5', '"global_sill": 9', "global sill 9.*from 3.4 up to"),
        ('"day"', '"fortnight"', "time unit 'fortnight'"),
        ('"metre"', '"degree"', "'units.space'"),
        ('"family"', "family", "not valid JSON at line 4"),
    ],
)
def test_a_damaged_file_names_the_key(old, new, message, tmp_path):
    text = model_to_json(MODELS["product-sum"])
    assert old in text
    (tmp_path / "model.json").write_text(text.replace(old, new))
    with pytest.raises(ChronoKrigeError, match=message):
        read_model(tmp_path / "model.json")


def test_any_wrong_value_ends_in_a_model_or_a_clear_error(tmp_path):
    def places(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            if isinstance(node[key], (dict, list)):
                yield from places(node[key])

    document, refused = json.loads(STORED.read_text()), 0
    for node, key in list(places(document)):
        original = node[key]
        for node[key] in (None, True, -1, 10**400, "text", [], [1], {}, {"a": 1}):
            (tmp_path / "model.json").write_text(json.dumps(document))
            try:
                assert np.isfinite(read_model(tmp_path / "model.json").sill)
            except ChronoKrigeError as error:
                assert "model.json" in str(error)
                refused += 1
        node[key] = original
    assert refused > 300
