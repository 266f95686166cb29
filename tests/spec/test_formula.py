import pytest

from curelib.base.errors import InputError
from curelib.spec.formula import parse, variables
from curelib.spec.model import ModelSpec
from curelib.spec.scanner import quoted
from tests.data.builders import model


def terms(formula):
    return [":".join(operand.label for operand in term) for term in parse(formula)]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        (None, []),
        ("", []),
        ("1", []),
        ("~ 1 + a", ["a"]),
        ("a:b + b + b", ["b", "a:b"]),
        ("(a + b) * c - a:c", ["a", "b", "c", "b:c"]),
        ("rec.s + größe + `age (years)` + `a + b`", ["rec.s", "größe", "age (years)", "a + b"]),
        ("ns(log(x), df = 3) + poly(y,2) + C(z)", ["ns(log(x), 3)", "poly(y, 2)", "C(z)"]),
        ("I(a/10) + log(b+1) + I(c**2)", ["I(a / 10)", "log(b + 1)", "I(c^2)"]),
        ("I((a-1)/(b*2)) + I(-a^2) + I((-a)^2)", ["I((a - 1) / (b * 2))", "I(-a^2)", "I((-a)^2)"]),
        ("cut(a, breaks = c(-Inf, 40, 60.5, Inf))", ["cut(a, c(40, 60.5))"]),
    ],
)
def test_expansion(formula, expected):
    assert terms(formula) == expected


def test_variables_are_listed_once():
    assert variables("log(x) * `y z` + x + entry_time") == ("x", "y z", "entry_time")


@pytest.mark.parametrize("name", ["x", "rec.s", "2nd line", "a-b", "x__y", "print('x')"])
def test_a_quoted_name_is_only_a_name(name):
    assert variables(quoted(name)) == (name,)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').getcwd()",
        "open('file')",
        "np.log(x)",
        "x.__class__",
        "{x + 1}",
        "x / 10",
        "I(2)",
        "I(x + 1 / 0)",
        "I(x + 9^9^9)",
        "I(x % 2)",
        "I(x + factor(y))",
        "I(" + "-" * 2000 + "x)",
        "I(" + "(" * 2000 + "x)",
        "cut(x, 3)",
        "cut(x, c(2, 1))",
        "cut(x, c(y))",
        "each(f)",
        "log(len(x))",
        "C(x, levels=[1])",
        "x[0]",
        "y ~ x",
        "x | z",
        "x ** 2",
        "x y",
        "x +",
        "(x",
        "x)",
        "`x",
        "x - 1",
        "0 + x",
        "poly(x, 1000000)",
        "poly(x, z)",
        "ns(x)",
        "log(C(x))",
        "C(x) + x",
        "log(" * 50 + "x" + ")" * 50,
        "*".join(f"x{n}" for n in range(40)),
        ":".join(["(a + b + c + d)"] * 20),
    ],
    ids=lambda formula: formula[:30],
)
def test_anything_else_is_refused_with_its_field(formula):
    with pytest.raises(InputError) as caught:
        ModelSpec.parse(model(top={"formula": formula}))
    assert [problem.field for problem in caught.value.problems] == ["formula"]
