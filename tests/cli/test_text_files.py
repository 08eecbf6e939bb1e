"""Tables and Matrix Market files, as people and programs write them."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from mprodx._cli import main
from mprodx._files.arrays import read_array
from mprodx._files.reading import as_dense

matrices = arrays(
    float, array_shapes(min_dims=2, max_dims=2, max_side=4), elements=st.floats(-1e30, 1e30)
)
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
newlines = st.sampled_from(["\n", "\r\n", "\r"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(name, text, encoding="utf-8"):
    raw = text.encode(encoding)
    Path(name).write_bytes(gzip.compress(raw) if name.endswith(".gz") else raw)
    return as_dense("A", read_array(name, "A"))


@given(
    matrices,
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    st.sampled_from(["{:.17e}", "{:+.17E}", '"{:.17e}"', " {:.17e} "]),
    st.sampled_from(["", "Steifigkeit für Stab 2", "# made by a script", "Run 7 of 2024, final"]),
    st.booleans(),
    st.sampled_from(["a.csv", "a.TXT", "a.csv.gz"]),
    encodings,
    newlines,
)
def test_any_dialect_of_table(matrix, marks, form, title, has_gaps, name, encoding, newline):
    delimiter, decimal = marks
    if matrix.shape[1] == 1 and decimal == ",":
        name = "a.tsv"  # in a .csv file, that comma would separate two values
    lines = [delimiter.join(form.format(x).replace(".", decimal) for x in row) for row in matrix]
    gap = [delimiter * (matrix.shape[1] - 1), ""] * has_gaps
    text = newline.join([title, *gap, lines[0], *gap, *lines[1:], *gap])
    assert_array_equal(read(name, text, encoding), matrix, strict=True)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,-2\n3000,4\n",
        ",0,1\n0,1.5,-2\n1,3000,4\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",3000,4',
        "name,a,b\nfirst,1.5,-2\nsecond,3000,4",
        "sep=;\n1,5;−2;\n3.000,0;4;",
        ';;\n;1,5;-2\n;"3 000";4',
        '1.5,-2\n"3,000.0",4',
        "```csv\n1.5,-2\n3000,4\n```",
        "id,a,b\n7,1.5,–2\n9,3000,4",
        '"V1" "V2"\n"1" 1.5 -2\n"2" 3000 4',
        "t,a,b\n2020-01-01,1.5,-2\n2020-01-02 10:30,3000,4",
        "01.02.2020;1,5;-2\n02.02.2020;3000;4",
        ",2019,2020\nRome,1.5,-2\nOslo,3000,4",
        "1,5   -2\n3000\t 4",
        "Table 1,2024,draft\n15D-1, -2\n3e3, +4",
    ],
)
def test_tables_that_mean_the_same(text):
    assert read("a.csv", text).tolist() == [[1.5, -2], [3000, 4]]


def test_complex_and_missing_cells():
    assert_array_equal(
        read("a.csv", "1+2i,(3-1j)\n,NA\n2 - 1i,4")[[0, 2]], [[1 + 2j, 3 - 1j], [2 - 1j, 4]]
    )
    assert_array_equal(read("a.csv", "1,,3\nNA,5,\n"), [[1, np.nan, 3], [np.nan, 5, np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,234;2\n3;4", "1,234 in line 1, whose comma may be"),
        ("1,5;2.5", "two decimal marks"),
        ("1,05\n2,5", "commas may be decimal marks"),
        ("0,1\n1.5,2.5", "may be data or the columns' names"),
        ("1,2,x\n4,5,6", "'x' in line 1"),
        ("x,2,3\n4,5,6", "'x' in line 1"),
        ("1.2.3\n4", "'1.2.3' in line 1"),
        ("1,2\n3\n", "1 value in line 2"),
        ("1,2\nTotal,3", "'Total' in line 2"),
        ("5%,2\n3,1_0", "'5%' in line 1"),
        ("1,(2.5)\n3,4", r"'\(2.5\)' in line 1"),
        ("city,2019,2020\nRome,5,2\nOslo,2,6", "may be data or the columns' names"),
        (",400,500\n10,5,2\n20,2,6", "may be data or the columns' names"),
        ("1,2;\n3,4;", "semicolons only at the ends"),
        ("$5,1\n$6,2", "5' in line 1"),
        ("<0.1,<0.1\n1,2", "'<0.1' in line 1"),
        ("1,2\n#####,4\n5,6", "'#####' in line 2"),
        ("only words", "no rows of numbers"),
    ],
)
def test_tables_that_are_not_clear(text, message):
    with pytest.raises(ValueError, match=f"a.csv .*{message}"):
        read("a.csv", text)


@given(
    matrices,
    st.sampled_from(["general", "symmetric", "skew-symmetric", "hermitian"]),
    st.booleans(),
    st.sampled_from([str.upper, str.lower, str]),
    st.sampled_from(["a.mtx", "a.mtx.gz", "a.txt"]),
    encodings,
    newlines,
)
def test_any_matrix_market_file(matrix, symmetry, is_sparse, case, name, encoding, newline):
    square = matrix[: min(matrix.shape), : min(matrix.shape)]
    even, odd = square + square.T, square - square.T
    matrix = {"general": matrix, "symmetric": even, "skew-symmetric": odd}.get(
        symmetry, even + 1j * odd
    )
    stored = scipy.sparse.coo_matrix(matrix) if is_sparse else matrix
    scipy.io.mmwrite("clean.mtx", stored, symmetry=symmetry, precision=17)
    banner, *lines = Path("clean.mtx").read_text().splitlines()
    text = newline.join(["", case(banner), "  % für alle", *(f" {line}\t" for line in lines), ""])
    assert_array_equal(read(name, text, encoding), matrix)


def market(kind, *lines):
    return "\n".join([f"%%MatrixMarket matrix {kind}", *lines])


def test_both_triangles_and_decimal_indices():
    text = market("coordinate real symmetric", "2 2 3", "1.0 1.0 +4.5e+00", "2 1 3", "1 2 3")
    assert read("a.mtx", text).tolist() == [[4.5, 3], [3, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (market("array real symmetric", "2 2", "1", "2"), "2 entries; its header needs 3"),
        (market("coordinate real general", "2 2 1", "1 1 1", "2 2 1"), "header needs 1"),
        (
            market("coordinate real symmetric", "2 2 2", "2 1 3", "1 2 4"),
            "line 4; that contradicts",
        ),
        (market("coordinate real general", "2 2 1", "0 1 3"), "line 3; indices"),
        (market("coordinate real general", "2 2 1", "1.5 1 3"), "line 3; indices"),
        (market("coordinate real skew-symmetric", "2 2 1", "1 1 3"), "line 3; a skew"),
        (market("coordinate real general", "2 2 2", "1 1 3", "2 2 2,5"), "line 4"),
        (market("coordinate real general"), "needs its rows"),
        (market("coordinate real", "1 1 0"), "banner"),
    ],
)
def test_matrix_market_faults(text, message):
    with pytest.raises(ValueError, match=f"a.mtx .*{message}"):
        read("a.mtx", text)


def test_compressed_text_has_a_size_limit(monkeypatch):
    monkeypatch.setattr("mprodx._files.text.memory_size", lambda: 1e8)
    with pytest.raises(ValueError, match="GB of text"):
        read("a.csv.gz", "1,2\n" * 10**6)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt", "mtx"])
@pytest.mark.parametrize("unit", [1, 1j, np.float32(1)])
def test_results_as_text(rng, suffix, unit):
    C = (unit * rng.standard_normal((3, 2))).astype(np.result_type(unit, np.float32))
    np.savez("p.npz", A=np.eye(3, dtype=C.dtype), C=C)
    assert main(f"solve p.npz -o x.{suffix}".split()) == 0
    assert_array_equal(read_array(f"x.{suffix}", "X"), C)


@pytest.mark.parametrize("heading", ["NO,NO2,O3", "no,a,b", "index,a,b", "Id,Vg,Vd"])
def test_a_measured_column_is_no_index(heading):
    assert read("a.csv", f"{heading}\n1.5,2,3\n4,5,6").tolist() == [[1.5, 2, 3], [4, 5, 6]]
    assert read("a.csv", "NO,NO2\n12,2\n15,5").shape == (2, 2)
    assert read("a.csv", "No.,NO2\n1,2\n2,5").shape == (2, 1)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("0,1,2\n5,3,8\n1,4,4", "header=False"),
        ("city,a,b\nRome,1,2\nOslo,3,4\nTotal,4,6", "a row 'Total'"),
        ("year,a\n2019,1.5\n2020,2.5", "look like years"),
        ("t,sensor,value\n10:00,1,.5\n10:00,2,.6\n10:01,1,.7\n10:01,2,.8", "long form"),
    ],
)
def test_doubts_are_named(text, doubt):
    with pytest.warns(UserWarning, match=f"a.csv .*{doubt}"):
        read("a.csv", text)


def test_fortran_exponents_without_a_letter():
    assert read("a.txt", "0.1250-101 -.5+100\n1 2")[0].tolist() == [0.125e-101, -0.5e100]
    assert read("a.mtx", market("array real general", "1 1", "0.1250-101")) == 0.125e-101
