"""A whole column method, as someone else might add it: a linear regression of the cube root."""

from lacunar.imputation.column_method import ColumnMethod, Distribution
from lacunar.submodels.families import Gaussian
from lacunar.submodels.supports import Interval


class CubeRoot(ColumnMethod, name="cube_root"):
    words = "linear regression of its cube root"
    explanation = "A cube root makes a gamma variable nearly normal."

    def distribution(self, variables, variable, observed):
        root, cube = ("power", variable.value, 1 / 3), ("power", variable.value, 3.0)
        return Distribution(self, Gaussian(), root, Interval((0.0, None), cube))
