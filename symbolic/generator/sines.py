"""A sine series as code: one exponential and one sine per angle, with the higher modes by recurrence."""

import sympy
from sympy import cos, pi, sin

from symbolic.generator.laws import BODY, WIDTH, Law
from symbolic.generator.program import Program
from symbolic.series import INDEX, powers_of_index, sine_excess, summands

_INVERSE = sympy.Symbol("inverse")


def write_sines(program: Program, law: Law, terms: int) -> tuple[sympy.Expr, sympy.Expr]:
    """Add the sum to ``program``. Returns (exponent, total): the density is total exp(-exponent)."""
    parts = summands(law.sine_term)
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
    total = sympy.Integer(0)
    for n in range(1, terms + 1):
        multiple = int(mode.subs(INDEX, n))
        program.comment(f"Mode {multiple}.")
        value = program.let(f"mode_{multiple}", term.xreplace(waves.at(multiple)).subs(INDEX, n))
        total += value * decay ** (multiple**2 - 1)
    return exponent, total


def _tidy(coefficient: sympy.Expr, law: Law) -> sympy.Expr:
    """Cancel exactly what can cancel between the width and its parts."""
    numerator, denominator = sympy.fraction(sympy.together(coefficient))
    factored = sympy.factor(numerator.subs(WIDTH, law.width)).xreplace({law.width: WIDTH})
    return (factored / denominator).subs(WIDTH, 1 / _INVERSE)


class _Waves:
    """Sines and cosines of the multiples of each angle pi * length / width in a term."""

    def __init__(self, program: Program, law: Law, term: sympy.Expr, mode: sympy.Expr) -> None:
        self._program, self._term, self._multiple = program, term, 1
        angles = sorted({wave.args[0] for wave in term.atoms(sin, cos)}, key=str)
        self._lengths = {angle: sympy.cancel(angle * WIDTH / (pi * mode)) for angle in angles}
        self._letters = dict(zip(angles, "xy", strict=False))
        self._first = {
            angle: program.unpack(self._names(angle), "sincos_of_share", length, law.width - length, _INVERSE)
            for angle, length in self._lengths.items()
        }
        self._latest = dict(self._first)

    def at(self, multiple: int) -> dict[sympy.Expr, sympy.Expr]:
        """Names for the term's waves in a mode. Modes must be asked for in rising order."""
        while self._multiple < multiple:
            self._multiple += 1
            for angle, first in self._first.items():
                latest = self._latest[angle]
                self._latest[angle] = self._program.unpack(self._names(angle), "add_angles", *latest, *first)
        names = {}
        for angle, (sine, cosine) in self._latest.items():
            names |= {sin(angle): sine, cos(angle): cosine}
            if self._term.has(sine_excess(angle)):
                value = sympy.Function("sine_excess")(
                    multiple * pi * self._lengths[angle] * _INVERSE, sine, cosine
                )
                names[sine_excess(angle)] = self._program.let(f"excess_{multiple}", value, degree=0)
        return names

    def _names(self, angle: sympy.Expr) -> str:
        suffix = f"{self._multiple}{self._letters[angle]}"
        return f"sin_{suffix}, cos_{suffix}"
