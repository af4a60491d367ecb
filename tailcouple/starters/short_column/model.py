"""The short column of Chen and Welch's first example."""

WIDTH, DEPTH = 3, 10


def column(moment: float, force: float, strength: float) -> float:
    """The limit state: the column fails where it is negative."""
    bending = 4 * moment / (WIDTH * DEPTH**2 * strength)
    axial = force / (WIDTH * DEPTH * strength)
    return 1 - bending - axial**2
