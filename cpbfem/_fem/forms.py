"""Compiling UFL forms, and assembling them into arrays."""

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import exterior_facet_indices
from mpi4py import MPI

from .._cache import cache_folder, compiling, require_compiler
from .._parallel import together
from .element import scale
from .matrices import Blocks
from .space import Space

BATCH = 1  # the subdomain of every integral
# DOLFINx first copies the coefficients of all the elements and facets that it is given. For a whole
# mesh of three species that takes more memory than the matrices.
_BATCH_ELEMENTS = 4000

type Batch = dict[fem.IntegralType, list[tuple[int, np.ndarray]]]


def batches(space: Space, continuous: bool) -> list[Batch]:
    """Collective. This rank's elements and facets, in the same number of parts on every rank.

    Between the elements of a `continuous` density the fluxes cancel, so those facets are left out.
    """
    topology, d, kinds = space.mesh.topology, space.d, fem.IntegralType
    topology.create_connectivity(d - 1, d)
    topology.create_connectivity(d, d - 1)
    outer = exterior_facet_indices(topology)
    inner = np.setdiff1d(
        np.arange(0 if continuous else topology.index_map(d - 1).size_local), outer
    )
    entities = {kinds.cell: np.arange(space.element_count), kinds.interior_facet: inner}
    entities[kinds.exterior_facet] = outer
    count = -(-space.total_elements // (_BATCH_ELEMENTS * space.comm.size))
    return [
        {
            kind: [(BATCH, fem.compute_integration_domains(kind, topology, part.astype(np.int32)))]
            for kind, part in zip(entities, parts, strict=True)
        }
        for parts in zip(*(np.array_split(all, count) for all in entities.values()), strict=True)
    ]


_FLAGS = ["-O3", "-g0"]  # Python's own ask for debugging data, which doubles the time to compile


class Vector:
    """A linear form, in batches. Calling it gives the owned entries of each component."""

    def __init__(self, forms: list[fem.Form], space: Space) -> None:
        self._forms, self._space = forms, space
        dofmap = forms[0].function_spaces[0].dofmaps[0]
        self._vector = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self._owned = dofmap.index_map.size_local

    def __call__(self) -> np.ndarray:
        array = self._vector.array
        array[:] = 0
        for form in self._forms:
            fem.assemble_vector(array, form)
        if self._space.comm.size > 1:
            self._vector.scatter_reverse(la.InsertMode.add)
        return array.reshape(-1, self._vector.block_size)[: self._owned].T.copy()

    def total(self) -> np.ndarray:
        return self._space.sum(self().sum(axis=1))


class Matrix:
    """A bilinear form, in batches. Calling it gives its owned rows, as they act on the moments.

    Its arguments are those of `Space.in_blocks`.
    """

    def __init__(self, forms: list[fem.Form], space: Space) -> None:
        pattern = fem.create_sparsity_pattern(forms[0])
        for form in forms[1:]:
            fem.build_sparsity_pattern(pattern, form)
        pattern.finalize()
        self._forms, self._matrix, self._space = forms, la.matrix_csr(pattern), space
        parts = self._parts = space.element.size // self._matrix.block_size[0]
        # An element has so many rows of the matrix's blocks, and they come in runs of as many.
        starts = self._matrix.indptr[: space.element_count * parts + 1 : parts] // parts
        counts = np.diff(starts) // parts
        rows = np.repeat(np.arange(space.element_count), counts)
        first = starts[rows] + np.arange(len(rows)) - (starts[rows] // parts)
        local = self._matrix.indices[first * parts]
        columns = self._matrix.index_map(1).local_to_global(local) // parts
        order = np.lexsort((columns, rows))
        self._rows, self._columns = rows, columns[order]
        self._per_moment = 1 / scale(space.ghosted_frames)[local[order] // parts, None, None]
        self._runs = first[order, None] + counts[rows, None] * np.arange(parts)

    def __call__(self) -> Blocks:
        self._matrix.data[:] = 0
        for form in self._forms:
            fem.assemble_matrix(self._matrix, form)
        if self._space.comm.size > 1:
            self._matrix.scatter_reverse()
        width, runs = self._space.element.size, (-1, self._parts, *self._matrix.block_size)
        data = self._matrix.data.reshape(runs).take(self._runs, axis=0)
        data = data.swapaxes(2, 3).reshape(-1, width, width)
        data *= self._per_moment
        return Blocks(data, self._rows, self._columns, self._space.element_count)


def compile_form(form: ufl.Form, comm: MPI.Intracomm) -> fem.forms.CompiledForm:
    """On each node one rank compiles, under a lock that dies with it. The others find the code."""

    def load() -> fem.forms.CompiledForm:
        options = {"cache_dir": cache_folder() / "forms", "cffi_extra_compile_args": _FLAGS}
        return fem.compile_form(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options)

    def build() -> fem.forms.CompiledForm:
        require_compiler()
        with compiling(cache_folder() / "forms"):
            return load()

    caches = comm.allgather((MPI.Get_processor_name(), together(comm, cache_folder)))
    leads = caches.index(caches[comm.rank]) == comm.rank
    return together(comm, build if leads else lambda: None) or load()
