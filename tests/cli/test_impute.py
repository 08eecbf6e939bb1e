"""`mprodx impute` returns the table that it was given, with only its gaps filled."""

import json
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mprodx._cli import main

TIMES = [datetime(2019, 1, 8) + timedelta(hours=4 * i) for i in range(42)]


def value(i, sensor):
    """A straight line, so that the right filling is known to every digit."""
    return f"{(sensor + 1) * 10.25 + i / 2:.2f}"


def wide(layout="%Y-%m-%d %H:%M", between=",", heading="time,NO,NO2,O3", mark="."):
    spelt = layout if callable(layout) else lambda time: time.strftime(layout)
    rows = [
        [spelt(t), *(value(i, s).replace(".", mark) for s in range(3))] for i, t in enumerate(TIMES)
    ]
    return [heading.replace(",", between), *map(between.join, rows)]


def long(is_by_sensor=False, names=("north", '"=A1, west"', "7")):
    pairs = [(i, s) for i in range(len(TIMES)) for s in range(3)]
    pairs.sort(key=lambda pair: pair[is_by_sensor])
    return [
        "when,site,flow",
        *(f"{TIMES[i].isoformat()},{names[s]},{value(i, s)}" for i, s in pairs),
    ]


@pytest.fixture
def impute(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(text, *flags, status=0):
        Path("t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        assert main(["impute", "t.csv", "-o", "x.csv", *flags]) == status
        out, err = capsys.readouterr()
        return (Path("x.csv").read_bytes(), out) if status == 0 else err

    return run


def damaged(lines, marker=""):
    """Two lines are lost, and two more lose their last value."""
    lines = [*lines]
    for i in 9, 20:
        lines[i] = re.sub(r"\d+[.,]\d\d$", marker, lines[i])
    return lines[:13] + lines[14:25] + lines[26:]


def assert_restored(text, lines):
    """Only the damaged lines may differ, and only a little, in their values."""
    pairs = [pair for pair in zip(text.splitlines(), lines, strict=True) if pair[0] != pair[1]]
    assert len(pairs) <= 4
    for found, expected in ([re.split(r"(\d+[.,]\d\d)\b", x) for x in pair] for pair in pairs):
        assert found[::2] == expected[::2]
        assert_allclose(
            *([float(x.replace(",", ".")) for x in y[1::2]] for y in (found, expected)), atol=0.1
        )


TABLES = {
    "plain": wide(),
    "German": wide("%d.%m.%Y %H:%M", ";", mark=","),
    "American": wide(lambda t: f"{t.month}/{t.day}/{t.year} {int(f'{t:%I}')}:00 {t:%p}", "\t"),
    "zoned": wide("%Y-%m-%dT%H:%M:%S.000+01:00"),
    "quoted": wide('"%d %b %Y, %H:%M"', heading='"time","a ""b""","c","d"'),
    "spaced": wide("%Y/%m/%d %H:%M:%S", " ", "day,time,a,b,c"),
    "date and time apart": wide("%Y-%m-%d,%H:%M", heading="day,time,a,b,c"),
    "numbered columns": wide(heading=",0,1,2"),
    "no heading": wide()[1:],
    "newest first": wide()[:1] + wide()[:0:-1],
    "titles and totals": ["Air quality", "", "# in ppm", *wide(), "Total,1,2,3", "Source: ours"],
    "years": wide(lambda t: str(1950 + TIMES.index(t)), heading="year,a,b,c"),
    "long": long(),
    "long by sensor": long(True),
    "long with numbers for names": long(names=("3", "10", "7")),
}


@pytest.mark.parametrize("name", TABLES)
def test_only_the_gaps_change(impute, name):
    marker = "NA" if name == "spaced" else ""
    written, summary = impute("\n".join(damaged(TABLES[name], marker)) + "\n")
    assert_restored(written.decode(), TABLES[name])
    assert written.endswith(b"\n") and "2 rows added" in summary and "times: " in summary


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_and_the_line_ends_are_kept(impute, encoding):
    lines = wide(heading="Zeit,Köln,µg,°C")
    written, _ = impute("\r\n".join(damaged(lines)).encode(encoding))
    assert written == "\r\n".join(lines).encode(encoding)


@pytest.mark.parametrize(
    ("marker", "flags"),
    [
        *((x, []) for x in ("?", "-", "ERR", "NaN")),
        ("-999.0", ["--na", "-999"]),
        ("off", ["--na", "x", "off"]),
    ],
)
def test_marks_of_a_gap(impute, marker, flags):
    assert impute("\n".join(damaged(wide(), marker)), *flags)[0].decode() == "\n".join(wide())


def test_a_row_of_gaps_and_a_table_without_labels(impute):
    lines = [line.partition(",")[2] for line in wide()]
    written, summary = impute("\n".join([*lines[:7], ",,", *lines[8:]]), "--period", "6")
    assert written.decode().split("\n") == lines
    assert "folded into 3 × 7 × 6" in summary and "labels" not in summary


def test_labels_and_formulas_stay_text(impute):
    lines = [
        f"{line},{note},"
        for line, note in zip(wide(), 99 * ["remark", "@home", "+x"], strict=False)
    ]
    lines[5] = lines[5].replace(value(4, 0), "=B4+1")
    gappy = [*lines[:8], lines[8].replace(value(7, 1), ""), *lines[9:]]
    written, out = impute("\n".join(gappy), "--json")
    assert written.decode().split("\n") == lines
    facts = json.loads(out)
    assert facts["filled"] == 1 and "labels: 'remark'" in facts["notes"]
    assert "text, as it was: '=B4+1' in line 6" in facts["notes"]


def test_doubtful_dates_are_mentioned(impute):
    assert "read as %m/%d/%Y" in impute("\n".join(damaged(wide("%m/%d/%Y %H:%M")[:30])))[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda line: line.replace(value(4, 1), "broken"), "'broken' in line 6.*--na"),
        (lambda line: line.replace("2019-01-08 16:00", "teatime"), "'teatime' in line 6"),
        (lambda line: line + ",4" * ("08 16:00" in line), "5 cells in line 6"),
        (lambda line: re.sub(r"\d", "x", line), "no column of numbers"),
    ],
)
def test_bad_tables_are_refused(impute, change, message):
    assert re.search(f"t.csv has .*{message}", impute("\n".join(map(change, wide())), status=2))
    assert not Path("x.csv").exists()


def test_an_array_with_a_mark(impute, capsys):
    i, j, k = np.ogrid[1:9, 1:8, 1:7]
    np.save("t.npy", (i + j + k) * (j != 3))
    assert main(["impute", "t.npy", "-o", "x.npy", "--na", "0"]) == 0
    assert_allclose(np.load("x.npy"), i + j + k, 1e-6)
    assert "14.3% filled in, estimated error" in capsys.readouterr().out


def test_other_commands_keep_a_row_of_gaps_and_say_what_they_left_out(impute, capsys):
    Path("t.csv").write_text(
        "\n".join([*wide()[:5], "2019-01-08 16:00,,,", "2019-01-08 20:00,1,?,ERR"])
    )
    with pytest.warns(RuntimeWarning, match="row 4"):
        from mprodx import lowrank
        from mprodx._files.arrays import read_array

        lowrank.complete(T := read_array("t.csv", "T"))
    assert np.isnan(T).sum(axis=1).tolist() == [0, 0, 0, 0, 3, 2]
    Path("t.csv").write_text("\n".join(wide()))
    assert main(["compress", "t.csv", "-o", "x.npz", "--rank", "1"]) == 0
    assert (
        "line 1 taken for headings; the first column, from '2019-01-08 00:00' on"
        in capsys.readouterr().out
    )
