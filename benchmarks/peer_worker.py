"""Runs one job of `peer.run_peer`, inside krigekit's environment."""

from __future__ import annotations

import json
import sys
import time

import numpy as np
from krigekit import SpaceTimeKriging


def main(job_file: str, result_file: str, settings_text: str) -> None:
    job, settings = np.load(job_file), json.loads(settings_text)
    realisations = settings["realisations"]
    engine = SpaceTimeKriging(nsim=realisations, unbias=int(not realisations), seed=1)
    engine.set_st_model(model="product_sum", k_ps=settings["k1"])
    engine.set_obs(1, job["points"], job["values"])
    engine.set_vgm(1, 1, *settings["space"])
    engine.set_vgm_temporal(1, 1, *settings["time"])
    engine.set_grid(np.pad(job["targets"][:, :2], ((0, 0), (0, 1))), job["targets"][:, 2].copy())
    if realisations:
        engine.set_sim()
    engine.set_search(1, time_at=settings["speed"], nmax=settings["neighbours"])
    start = time.perf_counter()
    engine.solve(settings["threads"])
    seconds = time.perf_counter() - start
    np.savez(result_file, seconds=seconds, values=engine.get_results()[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
