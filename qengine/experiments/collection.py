"""A stored sweep whose runs were made separately, as `Sweep.save` and `qengine combine` write it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

from qengine.analysis.sweep_table import as_csv
from qengine.engines.base import engine_from_dict
from qengine.experiments.base import Experiment, Findings
from qengine.experiments.composite import Composite
from qengine.experiments.gathering import COLLECTION, Run, common_origin
from qengine.experiments.run import RunExperiment
from qengine.experiments.sweep import write_sweep_files
from qengine.experiments.sweep_result import Sweep, notes_of_points, sweep_of
from qengine.files import write_atomically
from qengine.storage.folder import Folder
from qengine.storage.manifest import Json


@dataclass(frozen=True)
class CollectionExperiment(Composite[Sweep]):
    """A saved run for each point. It is never run, and its points need not fill a grid."""

    #: "theta" or "p_jump", by which the points are named.
    axis: str
    #: The `engine` and the `shots` of each point, by its name, in the order of the sweep.
    points: dict[str, Json]

    name = COLLECTION
    analysis_options = ("threshold", "ratio", "device")
    parts_ran_separately = True

    def list_parts(self) -> dict[str, Experiment[object]]:
        """Return the run of each point."""
        return {
            name: RunExperiment(engine_from_dict(about["engine"]), self.cycles, about["shots"])
            for name, about in self.points.items()
        }

    def combine(self, results: dict[str, object], found: Findings) -> Sweep:
        """Return the sweep of the runs that have shots."""
        runs = cast(dict[str, Run], results)
        origin = common_origin(list(runs.values())).noting(*found.origin.notes)
        origin = replace(origin, selection=found.origin.selection)
        notes = [
            f"The point {name} has no shots, and was left out." for name in self.points if name not in runs
        ]
        notes += notes_of_points(runs, origin.notes)
        return sweep_of(runs, self.axis, replace(found, origin=origin), notes, gathered=True)

    def save(self, result: object, folder: Folder) -> None:
        """Write the table, the plots, and any claims that the runs test."""
        sweep = cast(Sweep, result)
        write_sweep_files(sweep, folder.path)
        if len(sweep.claims):
            write_atomically(folder.path / "claims.csv", as_csv(sweep.claims))
