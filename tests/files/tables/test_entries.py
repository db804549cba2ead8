"""Lists of entries that have more columns than a row, a column and a value."""

import gzip

import numpy as np
import pytest

from support.published_tables import SECTORS, A, endings, outcome

REAL, IMAGINARY = np.array(A), np.array(A).T - 9
COMPLEX = (REAL + 1j * IMAGINARY).tolist()


def listed(keys, *parts):
    places = np.ndindex(4, 4)
    return [[keys[i], keys[j], *(part[i, j].item() for part in parts)] for i, j in places]


@pytest.mark.parametrize("keys", [range(1, 5), SECTORS])
@pytest.mark.parametrize("header", [[], [["Row", "Col", "G", "B"]]])
def test_advice_offers_each_part_and_both_together(publish, header, keys):
    results = endings(publish(header + listed(keys, REAL, IMAGINARY)))
    assert len(results.pop("--layout table").values) == 16
    assert {flags: (read.message, read.values) for flags, read in results.items()} == {
        "--layout triplets --value-columns 3": ("", A),
        "--layout triplets --value-columns 4": ("", IMAGINARY.tolist()),
        "--layout triplets --value-columns 3,4": ("", COMPLEX),
    }


def test_a_list_as_long_as_it_is_wide_is_not_silently_a_matrix(save):
    results = endings(save("Row,Col,G,B\n1,1,2.5,-7.5\n1,2,-1,3\n2,1,-1,3\n2,2,1.5,-4\n"))
    expected = [[2.5 - 7.5j, -1 + 3j], [-1 + 3j, 1.5 - 4j]]
    assert results["--layout triplets --value-columns 3,4"].values == expected


@pytest.mark.parametrize("flags", ["", "--layout triplets"])
def test_a_relationship_matrix_as_gcta_lists_it(save, flags):
    lines = ["1 1 95 1.5", "2 1 94 0.25", "2 2 94 2.5", "3 1 95 0.5", "3 2 93 -1", "3 3 95 3"]
    text = "\n".join(lines).replace(" ", "\t")
    results = endings(save(gzip.compress(text.encode()), "a.grm.gz"), flags)
    (read,) = (v for k, v in results.items() if k.endswith("columns 4 --symmetry symmetric"))
    assert (read.message, read.values) == ("", [[1.5, 0.25, 0.5], [0.25, 2.5, -1], [0.5, -1, 3]])


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("v,row,col\n4,1,1\n5,1,2\n6,2,1\n", 1, [[4, 5], [6, 0]]),
        ("col,row,im,re\n1,1,1,4\n1,2,2,5\n2,1,3,6\n", (4, 3), [[4 + 1j, 6 + 3j], [5 + 2j, 0]]),
        (",a,b,v,n\n0,1,1,4,9\n1,1,2,5,9\n2,2,1,6,9\n", "4", [[4, 5], [6, 0]]),
        ("N,a,N,a,4,1\nN,a,S,b,5,2\nS,b,N,a,6,3\n", "5,6", [[4 + 1j, 5 + 2j], [6 + 3j, 0]]),
    ],
)
def test_the_value_may_be_in_any_column(save, text, columns, expected):
    read = outcome(save(text), value_columns=columns)
    assert (read.message, read.values) == ("", expected)


@pytest.mark.parametrize(
    ("options", "problem"),
    [
        ({"value_columns": 5}, "names column 5, but the list is A1:D3"),
        ({"value_columns": 2}, "must leave two columns"),
        ({"value_columns": "3,3"}, "takes a column's number"),
        ({"value_columns": 3, "layout": "table"}, "is for triplets"),
        ({"value_columns": 3}, "line 2 has 3 cells"),
    ],
)
def test_faults(save, options, problem):
    assert problem in outcome(save("1 1 9 4\n1 2 5\n2 1 9 6\n"), **options).error
