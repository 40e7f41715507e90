"""Screens: hard cuts that trim rows which are plainly apart, before the solver weighs the rest."""
