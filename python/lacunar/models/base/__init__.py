"""What all models share: their base classes, and fitting and predicting."""
