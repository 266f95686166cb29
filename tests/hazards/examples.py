"""An example of each parametric family, with most events before time 10."""

from curelib.hazards.families import family

# Name -> knots or cuts, and reported parameters.
EXAMPLES = {
    "exponential": ((), [-1.2]),
    "weibull": ((), [-1.6, 0.3]),
    "gompertz": ((), [-1.8, 0.2]),
    "loglogistic": ((), [0.8, 0.7]),
    "lognormal": ((), [0.8, -0.2]),
    "gengamma": ((), [0.9, -0.2, 0.5]),
    "rp1": ((-2.0, 2.5), [-1.6, 1.3]),
    "rp2": ((-2.0, 0.5, 2.5), [-1.2, 1.8, 0.04]),
    "rp3": ((-2.0, 0.2, 1.2, 2.5), [-1.2, 1.8, 0.06, -0.04]),
    "rp4": ((-2.0, 0.0, 0.7, 1.4, 2.5), [-1.2, 1.8, 0.05, -0.02, -0.01]),
    "rp5": ((-2.0, -0.2, 0.5, 1.0, 1.5, 2.5), [-1.2, 1.8, 0.05, -0.02, 0.01, -0.02]),
    "piecewise": ((1.0, 3.0), [-1.8, 0.6, 1.0]),
}


def example_terms(name):
    knots, parameters = EXAMPLES[name]
    return dict(zip(family(name, knots).parameter_names, parameters, strict=True))
