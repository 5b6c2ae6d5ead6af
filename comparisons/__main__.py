"""Run from the project's root: python -m comparisons PART ... [--quick]."""

import argparse
import tempfile
import time
from pathlib import Path

import matplotlib

from . import (
    ablation,
    cases,
    classifier,
    everyday,
    figures,
    ipopt,
    large,
    page,
    peers,
    refutation,
    rugged,
    scarce,
    screens,
    speed,
    storage,
    studies,
    workers,
)
from .common import Report

PARTS = {
    "results": [cases.run, classifier.run, figures.run, rugged.run],
    "speed": [speed.run, everyday.run, peers.run, large.run, storage.run],
    "ipopt": [ipopt.run],
    "refutation": [refutation.run],
    "ablation": [ablation.run, ablation.run_on_own_problems],
    "model-parts": [ablation.run_on_the_model],
    "studies": [studies.run],
    "held-out": [scarce.run_held_out],
    "predictions": [scarce.run_predictions, scarce.run_expected_gain],
    "doubts": [scarce.run_doubts],
    "screens": [screens.run],
    "botorch": [scarce.run_beside_botorch],
    "page": [page.run, page.run_selections],
    "workers": [workers.run],
    "gaussian-processes": [studies.run_against_gaussian_processes],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--quick", action="store_true", help="tiny sizes; leaves the docs alone")
    parser.add_argument("--only", nargs="*", help="names of modules, such as figures")
    args = parser.parse_args()
    matplotlib.use("Agg")
    with tempfile.TemporaryDirectory() as scratch:
        report = Report(Path(scratch) if args.quick else None)
        for run in (run for part in args.parts for run in PARTS[part]):
            name, start = run.__module__.split(".")[-1], time.perf_counter()
            if not args.only or name in args.only:
                run(report)
                print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)
