"""One model a file: how it is fitted, and which submodels it contributes to a chain."""
