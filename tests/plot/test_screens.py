from itertools import combinations

import pandas as pd
import pytest

import lacunar as lc


def screen(estimates, p_values, q_values):
    columns = [f"Exposure {number}" for number in range(len(estimates))]
    table = {"column": columns, "term": "exposure", "estimate": estimates, "p_value": p_values}
    return pd.DataFrame(table | {"q_value": q_values}).set_index(["column", "term"])


def names(figure):
    return [label.get_text() for label in figure.axes[0].texts]


@pytest.mark.parametrize("apart", [0.1, 0.02, 0.0])
def test_neighbours_are_both_named_and_neither_name_covers_the_other(apart):
    figure = lc.plot.volcano(screen([-0.5, -0.5 + apart, 0.2], [1e-4, 1.1e-4, 0.5], [0.001, 0.001, 0.5]))
    assert names(figure) == ["Exposure 0", "Exposure 1"]
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_only_discoveries_are_named_though_another_has_a_smaller_p_value():
    assert names(lc.plot.volcano(screen([1, -1], [0.001, 0.01], [0.2, 0.01]))) == ["Exposure 1"]


def test_a_screen_that_was_written_to_a_file_is_drawn_as_it_was(tmp_path):
    found = screen([1, -1, 0], [1e-5, 1e-3, 0.9], [1e-4, 0.01, 0.9])
    found.to_csv(tmp_path / "screen.csv")
    assert names(lc.plot.volcano(lc.read(tmp_path / "screen.csv"))) == names(lc.plot.volcano(found))
