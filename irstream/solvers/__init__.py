"""The weight subproblem, solved on the coordinator."""

from irstream.solvers.cloud import Cloud
from irstream.solvers.problem import Form, Problem, Solution

__all__ = ["Cloud", "Form", "Problem", "Solution"]
