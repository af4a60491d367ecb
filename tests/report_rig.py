"""Small studies for the tests of the report, each made once, and a reader of its page."""

import base64
from functools import cache
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
from scipy import stats

import tailcouple as tc

ODD_INPUTS = ["$\\frac{a$ <img src=x>", "_荷重\x07 {{ 7 * 7 }}"]
ODD_OUTPUT = "$x^$</td><script>alert(1)</script>"
ODD_REASON = "<b>singular</b> & \x1b[31m\udcff"
ODD_LOG = "</pre><iframe src='//example.invalid'>\n$ \x00 end"
BOARDS = 10 * stats.weibull_min(5).ppf((np.arange(200) + 0.5) / 200)


@cache
def plane():
    """Fails beyond a plane, 3 from the origin, whose normal is (0.8, -0.6) in normal scores."""
    inputs = {"load": stats.norm(100, 10), "strength": stats.norm(137.5, 7.5), "span": 4.0}

    def reserve(load, strength, span):
        return {"reserve": strength - load + 50}

    return tc.estimate(reserve, inputs, tc.Probability(below=50), budget=30, seed=1)


@cache
def quantile():
    inputs = {
        "board": tc.distribution("weibull_tail", data=BOARDS),
        "idle": stats.poisson(3),
        "knots": stats.norm(),
    }
    target = tc.Quantile(lower_tail=0.01)
    return tc.estimate(lambda board, idle, knots: board - knots, inputs, target, budget=12, seed=1)


@cache
def odd():
    """Names and logs that HTML, Jinja or mathtext would choke on or obey."""

    def simulator(**inputs):
        a, b = inputs.values()
        if a < -1.5:
            raise tc.Crash(ODD_REASON, log=ODD_LOG)
        return {ODD_OUTPUT: a + b}

    inputs = {
        ODD_INPUTS[0]: stats.norm(),
        ODD_INPUTS[1]: tc.distribution("weibull_tail", data=BOARDS),
    }
    return tc.estimate(simulator, inputs, tc.Probability(above=14), budget=13, seed=1)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self._texts = path.read_text(encoding="utf-8"), [], []
        self.feed(self.source)
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag in ("td", "th", "dd", "dt"):
            self._texts.append(" ")

    def handle_data(self, data):
        if self.lasttag not in ("style", "title"):
            self._texts.append(data)

    def figures(self):
        """The texts in each image, by its title. An image that is not well-formed XML raises."""
        found = {}
        for tag, attributes in self.tags:
            if tag == "img":
                data = attributes["src"].removeprefix("data:image/svg+xml;base64,")
                drawing = ElementTree.fromstring(base64.b64decode(data, validate=True))
                found[attributes["alt"]] = [text.text for text in drawing.iterfind(".//{*}text")]
        return found


def page_of(result, folder):
    return Page(result.report(folder / "report.html"))
