"""Viktorin, Senkerik, Pluhacek, Kadavy and Zamuda, "Distance Based Parameter Adaptation for Success-History
Based Differential Evolution", Swarm and Evolutionary Computation 50, 2019."""

from deportfolio_variants.jso import JSO
from deportfolio_variants.shade import success_weights


class DISH(JSO):
    """DISH: jSO that weighs each success by how far it moved, not by how much it gained.

    Viktorin and others, 2019. Distances are measured in the unit cube, so every variable counts alike.
    """

    name = "dish"
    weights = success_weights("distance")
