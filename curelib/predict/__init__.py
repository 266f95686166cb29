"""Predictions from a stored result. The formulas are in docs/methods/prediction.md."""

from curelib.predict.answer import Prediction
from curelib.predict.hazard_curves import hazard_curves
from curelib.predict.prediction import predict, typical_covariates

__all__ = ["Prediction", "hazard_curves", "predict", "typical_covariates"]
