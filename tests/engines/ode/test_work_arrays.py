"""LSODA's work arrays are freed, and reusing them changes no solution."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.integrate import LSODA

import surto
from surto.engines.ode.work_arrays import pooled_work_arrays

PATCHES = 30


def test_memory_does_not_grow_with_the_number_of_stiff_solutions():
    scenario = surto.Scenario(
        model="seir",
        parameters={"beta": 0.5, "gamma": 0.2, "sigma": 1e4},
        initial={"S": 1e4, "I": 10},
        time={"end": 20},
        patches={"count": PATCHES, "layout": "ring", "commuting": {"share": 0.1}},
        interventions=[{"start": 5, "end": 10, "scale": {"beta": 0.8}}],
    )
    surto.solve(scenario, method="lsoda", tolerance=1e-4)
    tracemalloc.start()
    try:
        for _ in range(3):
            surto.solve(scenario, method="lsoda", tolerance=1e-4)
        gc.collect()
        kept = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert kept < 8 * (4 * PATCHES) ** 2  # Less than one Jacobian, after at least nine solvers.


def test_threads_that_share_the_pool_get_scipys_own_solutions():
    def solver_of(size):
        return LSODA(lambda t, y: -np.geomspace(1, 1e5, size) * (y - np.cos(t)), 0, np.ones(size), 1)

    def finish(solver):
        while solver.status == "running":
            solver.step()
        return solver.y

    def pooled(size):
        solver = solver_of(size)
        with pooled_work_arrays(solver):
            return finish(solver)

    sizes = [2, 30, 5, 17] * 2
    with ThreadPoolExecutor(2) as pool:
        for size, solution in zip(sizes, list(pool.map(pooled, sizes)), strict=True):
            np.testing.assert_array_equal(solution, finish(solver_of(size)))
