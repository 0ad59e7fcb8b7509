"""A tiny study for each PyMC graph of the earthquake and valuation models."""

from support.seismic import every_graph

STUDIES = {
    f"seismic, {label}": (lambda label=label: every_graph()[label]) for label in every_graph() if label != "areas"
}
