"""A sine series as code: one exponential and one sine per angle, with the higher modes by recurrence."""

import sympy
from sympy import cos, pi, sin

from symbolic.generator.program import Program
from symbolic.laws import BODY, WIDTH, Law
from symbolic.series import INDEX, powers_of_index, sine_excess, summands

_INVERSE = sympy.Symbol("inverse")
_COMMON = sympy.sqrt(2 * pi)


def write_sines(program: Program, law: Law, terms: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Add the sum to ``program``. Returns (exponent, total): the density is total exp(-exponent)."""
    parts = summands(law.sine_term / _COMMON)
    mode = sympy.cancel(parts[0].position * WIDTH / pi)
    program.let("inverse", 1 / law.width, degree=-1)
    decay = program.decay("decay", (pi * _INVERSE) ** 2 / 2, -2)
    exponent = sympy.Symbol("decay_rate") - (
        program.let("free", BODY**2 / 2, degree=2) if law.has_close else 0
    )

    program.comment("Coefficients of each wave, by power of the term's number.")
    term = sympy.Integer(0)
    for letter, (amplitude, wave, _) in zip("abcdefghijklmnop", parts, strict=False):
        coefficients = enumerate(powers_of_index(amplitude))
        term += wave * sum(
            INDEX**k * program.let(f"{letter}{k}", _tidy(part, law)) for k, part in coefficients
        )

    waves = _Waves(program, law, term, mode)
    modes = {}
    for n in range(1, terms + 1):
        multiple = int(mode.subs(INDEX, n))
        program.comment(f"Mode {multiple}.")
        modes[multiple] = program.let(f"mode_{multiple}", term.xreplace(waves.at(multiple)).subs(INDEX, n))
    return exponent, _COMMON * program.let("modes", _add_modes(program, modes, decay))


def _add_modes(program: Program, modes: dict[int, sympy.Expr], decay: sympy.Expr) -> sympy.Expr:
    """The sum of mode k times decay^(k^2 - 1), nested. The ratios of the weights are a geometric sequence."""
    program.comment("The weight of each mode over that of the one before.")
    first, second, *rest = modes
    ratios = [program.let(f"ratio_{second}", decay ** (second**2 - first**2))]
    for multiple in rest:
        ratios.append(program.let(f"ratio_{multiple}", ratios[-1] * decay ** (2 * (second - first) ** 2)))
    *earlier, total = modes.values()
    for value, ratio in zip(reversed(earlier), reversed(ratios), strict=True):
        total = value + ratio * total
    return total


def _tidy(coefficient: sympy.Expr, law: Law) -> sympy.Expr:
    """Cancel exactly what can cancel between the width and its parts."""
    numerator, denominator = sympy.fraction(sympy.together(coefficient))
    factored = sympy.factor(numerator.subs(WIDTH, law.width)).xreplace({law.width: WIDTH})
    return (factored / denominator).subs(WIDTH, 1 / _INVERSE)


class _Waves:
    """Sines and cosines of the multiples of each angle pi * length / width in a term."""

    def __init__(self, program: Program, law: Law, term: sympy.Expr, mode: sympy.Expr) -> None:
        self._program, self._term = program, term
        angles = sorted({wave.args[0] for wave in term.atoms(sin, cos)}, key=str)
        self._lengths = {angle: sympy.cancel(angle * WIDTH / (pi * mode)) for angle in angles}
        self._letters = dict(zip(angles, "xy", strict=False))
        self._twice_cosine: dict[sympy.Expr, sympy.Expr] = {}
        self._multiples: dict[sympy.Expr, list[sympy.Expr]] = {}
        for angle, length in self._lengths.items():
            letter, shares = self._letters[angle], (length, law.width - length, _INVERSE)
            sine, cosine = program.unpack(f"sin_1{letter}, cos_1{letter}", "sincos_of_share", *shares)
            self._twice_cosine[angle] = program.let(f"twice_cos_{letter}", 2 * cosine, degree=0)
            self._multiples |= {sin(angle): [sympy.Integer(0), sine], cos(angle): [sympy.Integer(1), cosine]}

    def at(self, multiple: int) -> dict[sympy.Expr, sympy.Expr]:
        """Names for the term's waves in a mode."""
        names = {wave: self._wave(wave, multiple) for wave in self._multiples if self._term.has(wave)}
        for angle, length in self._lengths.items():
            if self._term.has(sine_excess(angle)):
                arguments = multiple * pi * length * _INVERSE, names[sin(angle)], names[cos(angle)]
                value = sympy.Function("sine_excess")(*arguments)
                names[sine_excess(angle)] = self._program.let(f"excess_{multiple}", value, degree=0)
        return names

    def _wave(self, wave: sympy.Expr, multiple: int) -> sympy.Expr:
        """By Chebyshev's recurrence, which keeps a small sine's relative accuracy."""
        known, (angle,) = self._multiples[wave], wave.args
        for k in range(len(known), multiple + 1):
            value = self._twice_cosine[angle] * known[-1] - known[-2]
            known.append(self._program.let(f"{wave.func}_{k}{self._letters[angle]}", value, degree=0))
        return known[multiple]
