"""The kind of population that a task asks for."""

from .._cautions import Caution
from .._task import Task
from .heterogeneous import Heterogeneous
from .homogeneous import NOISELESS, Alike, Homogeneous
from .population import Population


def population_for(task: Task, for_curves: bool = False, in_time: bool = False) -> Population:
    if task.settings.method == "homogeneous":
        return Homogeneous(task.comm, task.model)
    if task.model.is_noiseless and task.settings.method == "fem" and not in_time:
        task.warn(Caution("noiseless", NOISELESS))
        return Alike(task.comm, task.model)
    return Heterogeneous(task.comm, task.settings, task.model, for_curves, in_time)
