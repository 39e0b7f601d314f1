"""EKF consistency

A simulated robot drives three laps of a 50 m circle among 20 landmarks without ids, with noise
that is exactly as the filter is told. At each step, the pose's normalised error squared (NEES)
is averaged over the runs. If the covariance is honest, that mean is near 3, and inside its 95%
band at about 95% of the steps. Errors persist along a run, so that share varies between batches.
"""

import numpy as np

from benchmarks.context import Context
from benchmarks.loops import mean_nees, nees_band, share_in_band
from benchmarks.table import Table


def run(context: Context) -> list[Table]:
    runs, laps = (5, 1) if context.quick else (50, 3)
    low, high = nees_band(runs)
    table = Table(
        f"Batches of {runs} runs; the band is {low:.2f} to {high:.2f}",
        ["Formulation", "Mean NEES", "At the last step", "Steps inside the band, %", "By batch"],
    )
    for formulation in ("invariant", "textbook"):
        batches = [mean_nees(runs, laps, seed, formulation=formulation) for seed in range(3)]
        shares = [100 * share_in_band(batch, runs) for batch in batches]
        nees, each = np.mean(batches, axis=0), ", ".join(f"{share:.0f}" for share in shares)
        table.add(formulation, float(nees.mean()), float(nees[-1]), float(np.mean(shares)), each)
    return [table]
