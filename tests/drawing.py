from cpbfem._results.delivery import redraw


def write_outputs(result, folder, format="png"):
    """As `cpbfem plot` does for a result that lies in that folder."""
    return redraw(result, folder / "result.npz", folder, format, {})
