"""Fitting a model to quotes, and saving the fit."""

from .calibrate import calibrate
from .fit import Fit, load_fit
from .leverage.calibrate import calibrate_leverage
from .loss import calibration_loss

__all__ = ["Fit", "calibrate", "calibrate_leverage", "calibration_loss", "load_fit"]
