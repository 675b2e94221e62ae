"""Parameters from files as people save them."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

import nashnet
from nashnet.spec.loader import load

NAMES = ["Café", "Deli", "Kiosk"]
COSTS = [1.5, 2.25, 3.0]
CLEAN = "firm,size,unit cost\nKiosk,7,3\nCafé,8,1.5\nDeli,9,2.25\n"


def scenario(cost, size=None, **source):
    game = {"cost": cost, "bounds": [0, 9], "size": size, "parameters": {"c": source}}
    return {"game": game, "network": {"generator": "ring", "players": NAMES}}


def slopes(content, cost="c[i] * x[i]", size=None, **source):
    Path("c.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    game = load(scenario(cost, size, **{"file": "c.csv", **source})).game
    row = np.arange(1.0, game.sizes.sum() + 1)
    return np.hstack([game.cost(p, game.everyone).gradient(row) for p in range(3)]).tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("unit cost", '" Unit  Cost"') + "Total,24,6.75\n",
        ",unit cost,firm\n0,3,Kiosk\n1,1.5,Café\n2,2.25,Deli\n",
    ],
)
def test_a_column_is_matched_by_name(content):
    assert slopes(content, column="unit cost") == COSTS


def test_a_workbook_is_written_into_the_run_folder():
    book = openpyxl.Workbook()
    for row in [
        ["Costs, 2026"],
        ["firm", "unit cost"],
        *zip(NAMES[::-1], COSTS[::-1], strict=True),
    ]:
        book.active.append(row)
    book.save("c.xlsx")
    result = nashnet.run(scenario("(x[i] - c[i])^2", file="c.xlsx", column="unit cost"))
    Path("c.xlsx").unlink()
    assert result.x == pytest.approx(COSTS, abs=1e-5)
    assert nashnet.verify(result.folder).ok


def test_a_column_by_slot_keeps_its_order():
    found = slopes("hour,price\n1,5\n2,4\n", "sum(c[t] * x[i][t] for t in slots)", 2)
    assert found == [5, 4] * 3


@pytest.mark.parametrize("corner", [",", "firm,", ""])
def test_a_matrix_is_matched_both_ways(corner):
    content = f"{corner}Deli,Kiosk,Café\nKiosk,1,0,2\nCafé,3,4,0\nDeli,0,5,6\n"
    found = slopes(content, "x[i] * sum(c[i][j] * x[j] for j in others)")
    assert found == [3 * 2 + 4 * 3, 5 * 3 + 6 * 1, 1 * 2 + 2 * 1]


@pytest.mark.parametrize("header", ["", "firm,1,2\n"])
def test_a_matrix_by_player_and_slot(header):
    content = f"{header}Deli,3,4\nKiosk,5,6\nCafé,1,2\n"
    assert slopes(content, "sum(c[i][t] * x[i][t] for t in slots)", 2) == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("Deli", "Delli"), "'Deli' has no row.*Delli"),
        (CLEAN + "Deli,1,1\n", "'Deli' has two rows"),
        (CLEAN.replace("unit cost", "unit costs"), "no column is headed.*unit costs"),
        (CLEAN.replace("2.25", ""), "line 4: column 3 is empty"),
        (CLEAN.replace("2.25", "n/a"), "line 4.*not a number"),
        (CLEAN.replace("2.25", "2,25"), "line 4"),
    ],
)
def test_a_faulty_file_is_refused(content, words):
    with pytest.raises(nashnet.InputError, match=words):
        slopes(content, column="unit cost")
