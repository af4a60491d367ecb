"""A short column of section 3 × 10 under a bending moment m and an axial force p."""

WIDTH, DEPTH = 3, 10


def column(m, p, z):
    """Resistance less load, for the yield stress z. The column fails below 0."""
    return 1 - 4 * m / (WIDTH * DEPTH**2 * z) - (p / (WIDTH * DEPTH * z)) ** 2
