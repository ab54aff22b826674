"""Charts stay legible whatever their values."""

from itertools import combinations

import pytest
from matplotlib.text import Text

from gfne_env.render import plots


@pytest.mark.parametrize("lowest", [50.0, -400.0, -40_000.0])
def test_the_names_of_marks_are_whole_and_apart(lowest):
    marks = {"blind lane keeping": 0.0, "equilibrium agent": 100.0}
    figure = plots.intervals({"a policy with a long name": (lowest, lowest - 9, lowest + 9)}, "score", marks)
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.findobj(Text) if text.get_text() in marks]
    assert len(boxes) == len(marks)
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
