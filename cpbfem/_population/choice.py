"""The kind of population that a task asks for."""

from mpi4py import MPI

from .._model import CellModel
from .._settings import Settings
from .._task import Task
from .._warning_codes import CodedWarning
from .homogeneous import NOISELESS, Alike, Homogeneous
from .population import Heterogeneous, Population
from .truncated import Truncated
from .untruncated import Untruncated


def population_for(task: Task, for_curves: bool = False, in_time: bool = False) -> Population:
    if task.settings.method != "fem":
        return Homogeneous(task.comm, task.model)
    if task.model.is_noiseless and not in_time:
        task.warn(CodedWarning("noiseless", NOISELESS))
        return Alike(task.comm, task.model)
    return with_density(task.comm, task.settings, task.model, for_curves)


def with_density(
    comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool = False
) -> Heterogeneous:
    return (Truncated if settings.domain else Untruncated)(comm, settings, model, for_curves)
