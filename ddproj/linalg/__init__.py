"""Linear solves, eigenvalues and Newton's method, for one matrix or for a batch. Private; use `ddproj`."""

from ddproj.linalg._dense import BASIS_PADDING, LAPACK, Factorisations, by_modulus, perron_vectors, shortest_solutions
from ddproj.linalg._matrices import TIED, Dense, Matrices, MatrixFree
from ddproj.linalg._newton import Linearised, Newton
from ddproj.linalg._operator import DENSE_UP_TO, Operator, SolverError, uneven_vector
from ddproj.linalg._rows import across, norms, row_sums, rows_of, taken
