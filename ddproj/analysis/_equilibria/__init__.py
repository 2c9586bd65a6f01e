"""Growth rates, equilibria, their stability and their sensitivities, for a batch of parameter values.

There is one algorithm. A single analysis is a batch of one on NumPy's reader, and a large design runs on kernels.
Each module imports only from those above it:

    equations      the map whose fixed points are the equilibria
    stability      multipliers, and what they say of an equilibrium
    low_density    the growth rate, R0 and the generation time
    newton_step    one step towards an equilibrium, as expressions
    newton         from a guess to an equilibrium
    catalogue      the distinct equilibria of each point
    guesses        where to start: along rays, with parts scarce or crowded, and with a species introduced
    search         which guesses are tried, and when there have been enough
    selection      the equilibrium that is reported, and the threshold below it
    sensitivities  outputs and their slopes at an equilibrium
    solver         all of that, in order
    solution       one point, with its notes
"""
