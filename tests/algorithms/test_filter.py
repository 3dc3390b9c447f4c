"""FILTER against QGIS's own expressions."""

import random

import numpy as np
import pytest
from chronokrige.algorithms.layers.features import read_features
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.rows.filters import matching_rows
from chronokrige.core.runtime.feedback import Feedback
from qgis.core import (
    QgsExpression,
    QgsExpressionContext,
    QgsFeature,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QDate

TEXTS = ["100", "0100", "1E2", "1D2", "", " a", "a", "A", "b%", "it's", "2.5", "-3", "<1", None]
CELLS = {
    "s:string": TEXTS,
    "t:string": ["1", "02", "2.5", "10", None],
    "i:integer": [0, 1, 2, 100, -3, None],
    "r:double": [0.0, 0.1 + 0.2, 0.3, 2.5, -2.5, 100.0, None],
    "d:date": [QDate(2005, 12, 31), QDate(2006, 1, 1), QDate(2006, 7, 15), None],
}
QUOTED = ["'" + text.replace("'", "''") + "'" for text in TEXTS[:-1]]


def term(pick, depth):
    forms = ["{c}", "{c}", "{f}", "{f}", "{f}"]
    forms += ["{t} {o} {t}", "({t})", "-({t})", "{g}({t})", "{h}(d)"] * (depth > 0)
    parts = {
        "c": [*QUOTED, "0", "1", "2.5", "100", "0.3", "2006", "NULL"],
        "f": ["s", "s", '"t"', "i", "r"],
        "o": "+-*/%",
        "g": ["lower", "upper", "trim", "abs", "to_int", "to_real", "to_string"],
        "h": ["year", "month", "day"],
    }
    form = pick(forms)
    while "{t}" in form:
        form = form.replace("{t}", term(pick, depth - 1), 1)
    return form.format(**{key: pick(choices) for key, choices in parts.items()})


def expression(pick, depth=2):
    a, b, c = (term(pick, 1) for _ in range(3))
    sign, negated = pick(["=", "<>", "!=", "<", "<=", ">", ">="]), pick(["", "NOT "])
    date = pick(["'2006'", "'2006-01'", "'2006-01-01'", "to_date('2006-01-01')"])
    pattern = pick(["'a%'", "'_'", "'%0'", "'%'", "''"])
    forms = [f"{a} {sign} {b}", f"{a} {sign} {b}", f"d {sign} {date}", f"{a} IS {negated}{b}"]
    forms += [f"{a} {negated}IN ({b}, {c})", f"s {negated}{pick(['LIKE', 'ILIKE'])} {pattern}"]
    forms += [f"{a} {negated}BETWEEN {b} AND {c}"]
    if depth:
        one, other = expression(pick, depth - 1), expression(pick, depth - 1)
        forms += [f"{one} AND {other}", f"({one} OR {other})", f"NOT {one}"]
    return pick(forms)


@pytest.fixture
def layer():
    layer, pick = (
        QgsVectorLayer("None?field=" + "&field=".join(CELLS), "", "memory"),
        random.Random(0).choice,
    )
    features = [QgsFeature(layer.fields()) for _ in range(60)]
    for feature in features:
        feature.setAttributes([pick(cells) for cells in CELLS.values()])
    layer.dataProvider().addFeatures(features)
    return layer


def in_qgis(layer, text):
    """A mask of the rows, or None if QGIS finds a fault."""
    parsed, context, kept = QgsExpression(f"if({text}, 1, 0)"), QgsExpressionContext(), []
    for feature in layer.getFeatures():
        context.setFeature(feature)
        kept.append(parsed.evaluate(context) == 1)
        if parsed.hasParserError() or parsed.hasEvalError():
            return None
    return np.array(kept)


def test_a_filter_keeps_the_rows_that_qgis_does_or_is_refused(layer):
    context = QgsProcessingContext()
    source = QgsProcessingFeatureSource(layer, context)
    table = read_features(source, layer.fields().names(), False, "", Feedback())[0]
    pick, compared, differing = random.Random(0).choice, 0, []
    named = ["s = '100'", "s <> ''", "d >= '2006'", "r = 0.3", "r > 0.3", "r <= 0.3"]
    for text in [*named, *(expression(pick) for _ in range(3000))]:
        if (expected := in_qgis(layer, text)) is None:
            continue
        try:
            found = matching_rows(table, text, {})
        except ChronoKrigeError as error:
            if not str(error).startswith("No row"):
                assert text not in named
                continue
            found = np.zeros(len(table), dtype=bool)
        compared += 1
        differing += [text] * bool((found != expected).any())
    assert not differing, sorted(differing, key=len)[:25]
    assert compared > 1000
