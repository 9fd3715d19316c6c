import base64
import io
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
from matplotlib.text import Text

import a4a_py as a4a

SEPARABLE = {"fmodel": "~factor(age) + s(year, k=6)", "qmodel": "~factor(age)", "vmodel": "~1"}
ODD_STOCK = "=1+1 <b>x</b> $\\frac$"
ODD_FLEETS = ("_$a^$ 鱈", "<script>alert(1)</script>")


def failed_fit():
    """The true model on data without error, so that every sd collapses."""
    data = a4a.datasets.simulated_stock(years=12, ages=4, surveys=1, catch_sd=0, index_sd=0)
    free = {"fmodel": "~factor(age) + factor(year)", "n1model": "~factor(age)"}
    result = a4a.fit(data.stock, data.indices, **SEPARABLE | free)
    assert not result.converged
    return result


def panels(figure):
    """(title, axes) for each panel, without the colour bars."""
    shown = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    return [(axes.get_title("left").replace("\n", " "), axes) for axes in shown]


def mark(axes, role):
    (found,) = [each for each in axes.get_children() if each.get_gid() == role]
    return found


def xy(axes, role):
    """The points of a line, less its breaks."""
    points = mark(axes, role).get_xydata()
    return points[~np.isnan(points[:, 0])].T


def limits(axes, role="interval"):
    """The x, low and high of a band."""
    corners = np.vstack([path.vertices for path in mark(axes, role).get_paths()])
    x = np.unique(corners[:, 0])
    ends = [corners[corners[:, 0] == at, 1] for at in x]
    return x, [min(each) for each in ends], [max(each) for each in ends]


def texts(figure):
    return [text.get_text().replace("\n", " ") for text in figure.findobj(Text)]


def same(found, expected):
    np.testing.assert_allclose(np.array(found, float), np.array(expected, float), rtol=1e-9)


def draw(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=40)


class Page(HTMLParser):
    """A page's tags, its text by section, its checks by state, its tables and its pictures."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.sections, self.checks, self.rows = [], {"": ""}, {}, []
        self._section, self._list, self._cell = "", None, False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.append((tag, found))
        if tag == "section":
            self._section = found["id"]
            self.sections[self._section] = ""
        elif tag == "ul":
            self._list = self.checks.setdefault(found["class"].split()[1], [])
        elif tag == "li":
            self._list.append("")
        elif tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._list = None if tag == "ul" else self._list
        self._cell = self._cell and tag not in ("td", "th")

    def handle_data(self, text):
        self.sections[self._section] += text
        if self._list:
            self._list[-1] += text
        if self._cell:
            self.rows[-1][-1] += text

    def pictures(self):
        """The words of each picture. Parsing also shows that it is well-formed."""
        sources = [found["src"].partition(",")[2] for tag, found in self.tags if tag == "img"]
        trees = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
        return [" ".join(" ".join(tree.itertext()).split()) for tree in trees]

    def named(self, state):
        return " | ".join(self.checks.get(state, []))
