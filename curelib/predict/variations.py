"""The name under which `estimators.missing_times` imports the parameter perturbations."""

from curelib.predict.perturbations import perturbations_of as variations_of

__all__ = ["variations_of"]
