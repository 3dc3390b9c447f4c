"""QGIS without the optional packages gives the same results as with them."""

import json
import subprocess
import sys
from pathlib import Path

import bare
import numpy as np
import pandas as pd
import pytest
from chronokrige.core.rasters.stack import read_stack


def flattened(value):
    """The numbers of a JSON document, in order."""
    if isinstance(value, (dict, list)):
        parts = value.values() if isinstance(value, dict) else value
        return [number for part in parts for number in flattened(part)]
    return [value] if isinstance(value, (int, float)) else []


def numbers(file):
    """Series of numbers, each of which has a scale of its own."""
    if file.suffix == ".json":
        return np.array(flattened(json.loads(file.read_text())))[:, None]
    if file.suffix == ".csv":
        return pd.read_csv(file).select_dtypes("number").to_numpy(float).T
    stack = read_stack(file)
    return [stack.read(), stack.grid.period.starts, np.array(stack.grid.affine.to_gdal())]


def test_every_job_gives_the_same_results_without_the_optional_packages(run, tmp_path):
    full, plain = tmp_path / "full", tmp_path / "bare"
    full.mkdir()
    plain.mkdir()
    bare.write_inputs(tmp_path)
    command = [sys.executable, bare.__file__, plain]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as other:
        for name, parameters in bare.jobs(full):
            run(name, **parameters)
        errors = other.communicate()[1]
    assert other.returncode == 0, errors
    for name, parameters in bare.jobs(full):
        for file in (Path(value) for key, value in parameters.items() if key.startswith("OUTPUT")):
            if file.suffix in (".html", ".gif"):
                sizes = (plain / file.name).stat().st_size, file.stat().st_size
                assert sizes[0] == pytest.approx(sizes[1], rel=0.02), name
                continue
            found, expected = numbers(plain / file.name), numbers(file)
            assert len(found) == len(expected) > 0, file.name
            for one, other in zip(found, expected):
                share = 1e-5 if file.name == "fitted.json" else 4e-7  # A search ends near its best.
                precision = share * np.abs(np.nan_to_num(other)).max() + 1e-10
                np.testing.assert_allclose(one, other, 0, precision, err_msg=file.name)
