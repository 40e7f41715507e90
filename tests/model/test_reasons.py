import numpy as np

from irstream.model.judge import cells_in_words


def test_a_reason_names_three_cells_at_most():
    columns = np.array([[1, -1, -1, -1], [3, 0, 2, 1], [-1, -1, -1, -1], [0, 1, -1, -1]])
    deviations = np.array([[8.123, 0, 0, 0], [-1e4, 9, 8, 7], [0, 0, 0, 0], [8.123, -7, 0, 0]])
    assert cells_in_words("abcd", columns, deviations).tolist() == [
        "b too high (+8.12 sd)",
        "d too low (-1e+04 sd); a too high (+9 sd); c too high (+8 sd); and other columns",
        "",
        "a too high (+8.12 sd); b too low (-7 sd)",
    ]
