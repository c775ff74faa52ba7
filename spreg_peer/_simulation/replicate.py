"""Replications in blocks, through joblib. Each has its own stream, so order cannot matter."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from spreg_peer._messages import PeerWarning, Undefined, check_count
from spreg_peer._progress import progress_bar
from spreg_peer._simulation.checkpoint import Block, Checkpoint
from spreg_peer._simulation.design import PeerDesign
from spreg_peer._simulation.methods import FunctionFailed, Record, make_runner
from spreg_peer._threads import single_blas_thread

BLOCK = 100
_COLUMNS = ("method", "error", *Record._fields)


@dataclass(frozen=True)
class Study:
    """What to run on each design, and how."""

    methods: dict[str, Any]
    reps: int
    entropy: int
    n_jobs: int | None = None
    progress: bool = True
    checkpoint: Checkpoint | None = None

    def __post_init__(self) -> None:
        check_count("reps", self.reps, 2)


def _quiet() -> Any:
    """Silences the fits that users' functions make, which would warn in every replication."""
    return warnings.catch_warnings(action="ignore", category=PeerWarning)


def run_block(design: PeerDesign, methods: dict[str, Any], key: list[int], reps: range) -> Block:
    rows = []
    runners = {name: make_runner(design, method) for name, method in methods.items()}
    # One BLAS thread, as in a worker, so that rounding does not depend on where a block runs.
    with single_blas_thread(), _quiet() if any(map(callable, methods.values())) else nullcontext():
        for rep in reps:
            rng = np.random.default_rng([*key, rep])
            values, seed = design._draw(rng), int(rng.integers(2**32))
            for name, run in runners.items():
                try:
                    rows += [(name, "", *record) for record in run(values, seed)]
                except (Undefined, FunctionFailed, np.linalg.LinAlgError) as error:
                    rows.append((name, str(error) or type(error).__name__, *Record("")))
    kinds = (str, str, str, float, float, float, bool)
    return {
        name: np.array([row[j] for row in rows], dtype=kind)
        for j, (name, kind) in enumerate(zip(_COLUMNS, kinds, strict=True))
    }


def replicate(designs: list[tuple[str, PeerDesign]], study: Study) -> Iterator[pd.DataFrame]:
    """The records of each design in turn. Designs of the same name get the same random numbers."""
    blocks = [range(i, min(i + BLOCK, study.reps)) for i in range(0, study.reps, BLOCK)]
    folder = study.checkpoint
    places = [(i, j) for i in range(len(designs)) for j in range(len(blocks))]
    done = {place for place in places if folder and folder.has(*place)}

    def task(i: int, j: int) -> Any:
        name, design = designs[i]
        key = [study.entropy, zlib.crc32(name.encode())]
        return delayed(run_block)(design, study.methods, key, blocks[j])

    for _, design in designs:
        # Built before workers start: threads then only read it, and processes receive it.
        _ = design._structure.whole, design._labels
    with (
        progress_bar(len(designs) * study.reps, " samples", study.progress) as bar,
        Parallel(study.n_jobs, return_as="generator") as parallel,
    ):
        computed = parallel(task(*place) for place in places if place not in done)
        parts = []
        for i, j in places:
            if folder and (i, j) in done:
                parts.append(folder.load(i, j))
            else:
                parts.append(next(computed))
                if folder:
                    folder.save(i, j, parts[-1])
            bar.update(len(blocks[j]))
            if len(parts) == len(blocks):
                yield pd.DataFrame({c: np.concatenate([p[c] for p in parts]) for c in _COLUMNS})
                parts = []
        # joblib finishes its call only once the generator is exhausted.
        next(computed, None)
