"""Predictions from a stored result. The formulas are in docs/methods/prediction.md."""

from curelib.predict.answer import Prediction
from curelib.predict.prediction import predict, typical_covariates

__all__ = ["Prediction", "predict", "typical_covariates"]
