"""The simulator. Put your own here: it takes the study's inputs by name."""


def beam(load: float, modulus: float, depth: float, span: float) -> dict[str, float]:
    """The sag in mm of a timber beam, 100 mm wide, under a load at mid-span."""
    inertia = 100 * depth**3 / 12
    # A plain number would do, as the output "y". An exception, None or NaN is a crash.
    return {"sag": load * span**3 / (48 * modulus * inertia)}
