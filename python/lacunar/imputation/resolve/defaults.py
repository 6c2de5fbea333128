"""The defaults that differ between releases.

A file of format version 1 has a request and no imputation model, so it is resolved when it is opened. That
must give the model that it was made with. So whatever changes a resolved model gets a switch here.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Defaults:
    # Normal draws stay within the domain of any root or logarithm in the formula, under every method.
    whole_domain: bool


TODAY = Defaults(whole_domain=True)
VERSION_1 = Defaults(whole_domain=False)
