"""Time ratprec against fairly configured peers, in one run.

python scripts/benchmark.py                  # everything
python scripts/benchmark.py power sweep      # some cases
python scripts/benchmark.py --quick          # tiny sizes, to see that it runs
"""

import argparse

from benchmarks import (
    actions,
    any_matrix,
    automatic,
    boomer,
    darcy_stokes,
    multigrid,
    random_fields,
    ranks,
    scalars,
    slepc,
    small,
    start_up,
    steps,
)
from benchmarks.campaign.runs import silent_misses
from benchmarks.harness import Bench

CASES = {
    "multigrid": multigrid.against_pyamg,
    "bandwidth": multigrid.bandwidth,
    "power": actions.against_one_solve,
    "recipe": actions.against_recipe,
    "boomer": boomer.against_boomer,
    "exp": actions.exponential,
    "graphs": any_matrix.graphs,
    "advection": any_matrix.advection,
    "mass": any_matrix.full_mass,
    "small": small.against_dense,
    "campaign": silent_misses,
    "fields": random_fields.against_peers,
    "orders": actions.many_orders,
    "growth": actions.growth,
    "scalars": scalars.poles_and_updates,
    "auto": automatic.against_best,
    "sweep": darcy_stokes.sweep,
    "one-point": darcy_stokes.one_point,
    "geometries": steps.by_geometry,
    "stretched": steps.stretched,
    "picture": steps.picture,
    "media": steps.by_medium,
    "large": darcy_stokes.growth,
    "start-up": start_up.waiting_times,
    "ranks": ranks.one_against_two,
    "darcy-stokes-ranks": ranks.darcy_stokes,
    "darcy-stokes-ranks-3d": ranks.darcy_stokes_3d,
    "slepc": slepc.exponential,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--repeats", type=int, default=3, help="runs to take the median of")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()!r}")
    bench = Bench(arguments.quick, 1 if arguments.quick else arguments.repeats)
    for name in arguments.cases or CASES:
        print(f"\n## {name}: {CASES[name].__doc__}", flush=True)
        CASES[name](bench)


if __name__ == "__main__":
    main()
