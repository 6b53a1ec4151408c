"""Runs SaTScan's batch program on a workload, with the same zones and replicates."""

import math
import os
import resource
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.scan_baseline import neighbours_of
from benchmarks.scan_workloads import DENOMINATOR, REPLICATES, Workload
from surveil.domain.arrays import Ints
from surveil.scans import Cluster, OrdinalCluster

MODELS = {"population": 0, "bernoulli": 1, "permutation": 2, "ordinal": 3}

_PARAMETERS = """\
[Input]
CaseFile=cases.txt
ControlFile=controls.txt
PopulationFile=population.txt
PrecisionCaseTimes=4
StartDate=1
EndDate={workload.periods}
[Analysis]
AnalysisType=4
ModelType={model}
ScanAreas=1
TimeAggregationUnits=4
TimeAggregationLength=1
[Output]
ResultsFile=result.txt
MostLikelyClusterEachCentroidASCII=y
CensusAreasReportedClustersASCII=y
[Spatial Neighbors]
UseNeighborsFile=y
NeighborsFilename=neighbours.txt
[Spatial Window]
MaxSpatialSizeInPopulationAtRisk=50
[Temporal Window]
MinimumTemporalClusterSize=1
MaxTemporalSizeInterpretation=1
MaxTemporalSize={workload.duration}
[Inference]
PValueReportType=1
MonteCarloReps={replicates}
AdjustForEarlierAnalyses=n
[Spatial Output]
ReportHierarchicalClusters=y
ReportGiniClusters=n
[Other Output]
PrintAsciiColumnHeaders=y
[Run Options]
NumberParallelProcesses=1
LogRunToHistoryFile=n
[System]
Version=10.3.2
"""


@dataclass(frozen=True)
class Run:
    """CPU seconds, with reading and reporting, and the top cluster."""

    seconds: float
    locations: tuple[int, ...]
    duration: int
    score: float


def compare(
    workload: Workload, statistic: str, counts: Ints, top: Cluster | OrdinalCluster, seconds: float
) -> None:
    """Prints SaTScan's time beside our ``seconds``, if SATSCAN names its batch program.

    counts: [periods, L], or for "ordinal" [periods, L, categories]. top: our best cluster.
    """
    if not (program := os.environ.get("SATSCAN")):
        return
    theirs = _run(Path(program), workload, statistic, counts)
    same = (theirs.locations, theirs.duration) == (top.locations, top.duration)
    if not (same and math.isclose(theirs.score, top.score, abs_tol=1e-6)):
        raise SystemExit(f"SaTScan has {theirs}, we have {top}")
    ratio = theirs.seconds / seconds
    print(
        f"  SaTScan         {theirs.seconds:7.3f} s  {statistic} is {ratio:.0f}× "
        "as fast, with the same top cluster"
    )


def _write_counts(path: Path, counts: Ints) -> None:
    """Rows of a location, a count, a period and perhaps a category."""
    periods, locations, *categories = cells = np.nonzero(counts)
    np.savetxt(path, np.column_stack([locations, counts[cells], periods + 1, *categories]), "%d")


def _run(program: Path, workload: Workload, statistic: str, counts: Ints) -> Run:
    settings = _PARAMETERS.format(workload=workload, model=MODELS[statistic], replicates=REPLICATES)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_counts(folder / "cases.txt", counts)
        if statistic == "bernoulli":
            _write_counts(folder / "controls.txt", DENOMINATOR - counts)
        np.savetxt(folder / "population.txt", [(i, 1, 1000) for i in range(counts.shape[1])], "%d")
        np.savetxt(folder / "neighbours.txt", neighbours_of(workload), "%d")
        (folder / "scan.prm").write_text(settings)
        before = _child_seconds()
        done = subprocess.run(
            [program.resolve(), folder / "scan.prm"], cwd=folder, capture_output=True, text=True
        )
        seconds = _child_seconds() - before
        if not (folder / "result.col.txt").exists():
            raise SystemExit(f"SaTScan gave no result:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        top, members = _rows(folder / "result.col.txt")[0], _rows(folder / "result.gis.txt")
    return Run(
        seconds,
        tuple(sorted(int(row["LOC_ID"]) for row in members if row["CLUSTER"] == "1")),
        int(top["END_DATE"]) - int(top["START_DATE"]) + 1,
        float(top.get("LLR") or top["TEST_STAT"]),
    )


def _child_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _rows(path: Path) -> list[dict[str, str]]:
    header, *rows = (line.split() for line in path.read_text().splitlines() if line.strip())
    return [dict(zip(header, row, strict=False)) for row in rows]
