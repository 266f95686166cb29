"""The operands of a formula: a column, with the functions and arithmetic applied to it."""

from dataclasses import dataclass

from curelib.spec.codes import spell

FACTOR_FUNCTIONS = ("C", "factor", "as.factor")
ELEMENTWISE_FUNCTIONS = ("I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
# These take constants from the data.
LEARNING_FUNCTIONS = ("center", "scale", "poly", "ns", "pspline", "cut")
EACH = "each"
NEGATION = "negation"
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# How tightly each operator binds, as in R.
PRECEDENCE = dict.fromkeys(COMPARISONS, 1) | {"+": 2, "-": 2, "*": 3, "/": 3, NEGATION: 4, "^": 5}
_TIGHTEST = 6


@dataclass(frozen=True)
class Call:
    """A function, or an arithmetic operator together with its other argument."""

    function: str
    degree: int | None = None  # of poly(), ns() and pspline()
    breaks: tuple[float, ...] = ()  # of cut()
    right: bool = True  # whether a group of cut() includes its upper break
    other: "Operand | float | None" = None
    other_is_first: bool = False  # as the 1 is in 1 / x

    def applied_to(self, argument: str) -> str:
        """The text of a function's call."""
        if self.function == "cut":
            breaks = ", ".join(map(spell, self.breaks))
            return f"cut({argument}, c({breaks}){'' if self.right else ', right = FALSE'})"
        return f"{self.function}({argument}{f', {self.degree}' if self.degree else ''})"


@dataclass(frozen=True)
class Operand:
    """A column and the calls applied to it, innermost first."""

    variable: str
    calls: tuple[Call, ...] = ()

    def then(self, call: Call) -> "Operand":
        return Operand(self.variable, (*self.calls, call))

    @property
    def inner(self) -> "Operand":
        """The operand without its outermost call."""
        return Operand(self.variable, self.calls[:-1])

    @property
    def outermost(self) -> str | None:
        return self.calls[-1].function if self.calls else None

    @property
    def variables(self) -> tuple[str, ...]:
        """Every column that the operand uses: arithmetic may bring in others than `variable`."""
        others = (call.other for call in self.calls if isinstance(call.other, Operand))
        return (self.variable, *(name for other in others for name in other.variables))

    @property
    def declares_factor(self) -> bool:
        return bool(self.calls) and self.calls[0].function in FACTOR_FUNCTIONS

    @property
    def learns_constants(self) -> bool:
        return any(call.function in LEARNING_FUNCTIONS for call in self.calls)

    @property
    def label(self) -> str:
        """The operand as term names show it, with standard spacing and no needless brackets."""
        if not self.calls:
            return self.variable
        call = self.calls[-1]
        if call.function not in PRECEDENCE:
            return call.applied_to(self.inner.label)
        level = PRECEDENCE[call.function]
        if call.other is None:
            return f"-{_bracketed(self.inner, level)}"
        left, right = (call.other, self.inner) if call.other_is_first else (self.inner, call.other)
        if call.function == "^":
            return f"{_bracketed(left, level + 1)}^{_bracketed(right, level + 1)}"
        return f"{_bracketed(left, level)} {call.function} {_bracketed(right, level + 1)}"


def _bracketed(argument: Operand | float, least: int) -> str:
    """The argument's text, in brackets if it binds less tightly than `least`."""
    if isinstance(argument, Operand):
        text, level = argument.label, PRECEDENCE.get(argument.outermost or "", _TIGHTEST)
    else:
        text, level = spell(argument), PRECEDENCE[NEGATION] if argument < 0 else _TIGHTEST
    return text if level >= least else f"({text})"
