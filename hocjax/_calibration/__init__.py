"""Fitting a model to quotes, and saving the fit."""

from .calibrate import calibrate
from .fit import Fit
from .leverage import calibrate_leverage
from .loss import calibration_loss
from .storage import load_fit

__all__ = ["Fit", "calibrate", "calibrate_leverage", "calibration_loss", "load_fit"]
