import re
from pathlib import Path

from scipy import stats

import tailcouple as tc


def ngspice(netlist: Path, timeout: float = 600):
    """An ngspice netlist, whose .meas results are the outputs."""
    text = netlist.read_text(errors="replace").lower()
    names = re.findall(r"^\s*\.meas(?:ure)?\s+\w+\s+(\w+)", text, re.MULTILINE)
    if not names:
        raise ValueError(f"{netlist.name} has no .meas line, so it gives no output.")
    return tc.simulator(
        "executable",
        command=["ngspice", "-b", "circuit.cir"],
        templates={"circuit.cir": netlist},
        outputs={name: {"regex": rf"^{name}\s*=\s*(\S+)"} for name in names},
        timeout=timeout,
    )


def component(nominal: float, percent: float):
    """A part made to 3 standard deviations, with those beyond its tolerance thrown away."""
    if nominal <= 0 or not 0 < percent < 100:
        raise ValueError("nominal should be above 0, and percent between 0 and 100.")
    return stats.truncnorm(-3, 3, loc=nominal, scale=nominal * percent / 300)


@tc.hookimpl
def tailcouple_simulators():
    return {"ngspice": ngspice}


@tc.hookimpl
def tailcouple_distributions():
    return {"component": component}
