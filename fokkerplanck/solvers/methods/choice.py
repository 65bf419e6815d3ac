"""From what the caller names to a method."""

from fokkerplanck.solvers.expansions.bases import Basis, Sine
from fokkerplanck.solvers.interface.method import Method
from fokkerplanck.solvers.methods.exact import WallChain
from fokkerplanck.solvers.methods.images import Images, ShortTimeImages
from fokkerplanck.solvers.methods.laplace import Laplace
from fokkerplanck.solvers.methods.polynomials import Elements, Expansion, Polynomials

MethodLike = str | Basis | Method

_BUILT_IN = (
    Polynomials(),
    Expansion(Sine()),
    Elements(),
    Images(),
    ShortTimeImages(),
    WallChain(),
    Laplace(),
)


def as_method(choice: MethodLike) -> Method:
    if isinstance(choice, Method):
        return choice
    if isinstance(choice, Basis):
        return Expansion(choice)
    for method in _BUILT_IN:
        if method.name == choice:
            return method
    names = ", ".join(repr(method.name) for method in _BUILT_IN)
    raise ValueError(f"method must be {names}, or an instance of Basis or Method, not {choice!r}")
