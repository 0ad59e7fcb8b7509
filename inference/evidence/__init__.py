"""Evidence that belongs to no one model: on a fit, on a calibration in use, and on PDs against defaults."""
