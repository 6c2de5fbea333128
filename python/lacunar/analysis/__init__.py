"""Analyses built on imputations: sensitivity, incidence, marker scans and simulation studies."""
