"""The name under which `estimators.missing_times` imports the predictor."""

from curelib.predict.predictor import PatientPredictor

__all__ = ["PatientPredictor"]
