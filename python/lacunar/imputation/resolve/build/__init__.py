"""Putting an imputation model together. Nothing here has a threshold: it asks the `Chooser`."""
