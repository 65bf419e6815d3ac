from . import precise as precise
from .coefficients import to_callable as to_callable
from .drift import drift_factor as drift_factor
from .galerkin_density import galerkin_ochl2_density as galerkin_ochl2_density
from .galerkin_matrices import basis_functions as basis_functions
from .galerkin_matrices import galerkin_matrix as galerkin_matrix
from .walls import WallDerivative as WallDerivative
