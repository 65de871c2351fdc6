import numpy as np
import pytest
from hypothesis import given

from cases import ECLIPSE, fields
from leafseq import FileNotice, InputError, read

WANTED = [[0, 1.5, 3], [2.25, 0, 4]]
CLEAN = "0,1.5,3\n2.25,0,4\n"


@pytest.fixture
def load(tmp_path):
    def load(content, name="field.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        (field,) = read(path, **options)
        return field

    return load


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.strip(),
        *(CLEAN.encode(e) for e in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        *(("Größe, in µm²\n" + CLEAN).encode(e) for e in ["cp1252", "cp850", "utf-8"]),
        ("照射野\n" + CLEAN).encode("shift-jis"),
        *(
            CLEAN.replace("\n", end)
            for end in ["\r\n", "\r", "\r\r\n", "\n\n", ",\n", ",,\n", " \n"]
        ),
        *(
            CLEAN.replace(",", mark)
            for mark in [";", "\t", " ", "   ", ", ", " , ", "|", ",\t", " \t"]
        ),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in [";", "\t", " "]),
        '"0","1,5","3"\n"2,25","0","4"\n',
        "sep=;\n0;1,5;3\n2,25;0;4",
        "Beam 1; gantry 40\n\na,b,c\n" + CLEAN,
        "Beam 1 fluence\n" + CLEAN.replace(",", " "),
        "Beam 1\n" + CLEAN.replace(",", " "),
        "Gantry,40,\n,,\n" + CLEAN + ",,\n",
        "# 1,2,3\n" + CLEAN + "# end",
        "0e0,+1.5,3.\n225E-2,-0.0,4\n\x1a",
    ],
)
def test_text_as_people_save_it(load, content):
    assert load(content).fluence.tolist() == WANTED


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("-5,0,5\n" + CLEAN, "line 1.*--first-row", {"first_row": "skip"}, WANTED),
        ("0,1,2\n" + CLEAN, "line 1.*--first-row", {"first_row": "data"}, [[0, 1, 2], *WANTED]),
        ("y,-5,0\n" + CLEAN, "line 1.*--first-row", {"first_row": "skip"}, WANTED),
        ("5,1\n10,0\n15,7\n20,2", "--first-column", {"first_column": "skip"}, [[1], [0], [7], [2]]),
        (",a,b\n0,5,1\n1,2,2", "--first-column", {"first_column": "skip"}, [[5, 1], [2, 2]]),
        (
            "a,5,1\nb,2,2",
            "line 1, column 1.*--first-column",
            {"first_column": "skip"},
            [[5, 1], [2, 2]],
        ),
        (
            ",0,1,2\n0,0,1.5,3\n1,2.25,0,4",
            "--first-row",
            {"first_row": "skip", "first_column": "skip"},
            WANTED,
        ),
        (
            "1,,3\n2,5,1",
            "line 1, column 2 is empty.*--missing",
            {"missing_as_zero": True},
            [[1, 0, 3], [2, 5, 1]],
        ),
        ("1,2\n\n3", "ragged.*line 3.*--missing", {"missing_as_zero": True}, [[1, 2], [3, 0]]),
        ("1,\n,\n3,4", "line 1.*--missing", {"missing_as_zero": True}, [[1, 0], [0, 0], [3, 4]]),
        ("1,234\t5\n6\t7", "line 1.*--decimal", {"decimal": "."}, [[1234, 5], [6, 7]]),
        ("1.234;5\n6;7", "line 1.*--decimal", {"decimal": "."}, [[1.234, 5], [6, 7]]),
        ("1.234,5;5\n6;7,5", "line 1.*--decimal", {"decimal": ","}, [[1234.5, 5], [6, 7.5]]),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    load, content, message, options, expected
):
    with pytest.raises(InputError, match=message):
        load(content)
    assert load(content, **options).fluence.tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        ("only words\n", "no table"),
        ("1,2\n3,-4", "line 2, column 2: '-4' is negative"),
        ("nan,nan\n3,4", "line 1, column 1: 'nan'"),
        ("1,2\n3,1e999", "line 2, column 2"),
        ("1,2\n3,1_0", "'1_0'"),
        ("1,2\n#N/A,4", "line 2, column 1"),
        ("1,x,3\n4,5,6", "line 1: 'x' is not a number"),
        ("1,2\n3,4\nend", "line 3: 'end' is not a number"),
        ("a,b,c\n1,2,\n3,4,", "line 2, column 3 is empty"),
        ("1,x\n4,5", "line 1"),
        ("1,2\nBeam,two\n3,4", "line 2"),
        ("1 234\t5\n1 500\t7", "'1 234'"),
        (b"\x00\x01\x02" + bytes(range(32, 127)), "not a text file"),
    ],
)
def test_errors_name_the_place(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_what_is_skipped_is_reported(load):
    with pytest.warns(FileNotice, match="line 1: 'Beam 1'"):
        load("Beam 1\n" + CLEAN)


def test_a_ramp_is_not_taken_for_coordinates(load):
    assert load("1,2,3,4\n5,6,7,8\n9,10,11,12").fluence.shape == (3, 4)


@given(fields())
def test_what_numpy_saves_comes_back(tmp_path, field):
    for delimiter in ", \t;":
        np.savetxt(tmp_path / "a.txt", field / 7, delimiter=delimiter, header="1 2 3")
        (found,) = read(tmp_path / "a.txt", first_row="data", first_column="data")
        assert (found.fluence == field / 7).all()


@pytest.mark.parametrize(
    "content",
    [
        ECLIPSE,
        ECLIPSE.title().replace(" ", "\t").replace("\n", "\t\r\n").encode("utf-8-sig"),
        ECLIPSE.replace(".", ",").encode("utf-16"),
        ECLIPSE.partition("\n")[2].replace("2.25", "2.25e+00"),
    ],
)
def test_eclipse_rows_are_turned_over(load, content):
    field = load(content, "a.optimal_fluence")
    assert field.fluence.tolist() == WANTED
    assert field.geometry.x_edges.tolist() == [-2.5, 0, 2.5, 5]
    assert field.geometry.y_edges.tolist() == [5, 10, 15]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sizex 3", "sizex 4", "line 10 has 3 values"),
        ("sizey 2", "sizey 3", "2 rows"),
        ("sizey 2", "sizey 99999999999", "too large"),
        ("spacingx 2.5\n", "", "lacks spacingx"),
        ("spacingy 5", "spacingy 0", "line 6.*positive"),
        ("values\n", "", "'values'"),
    ],
)
def test_eclipse_errors(load, old, new, message):
    with pytest.raises(InputError, match=message):
        load(ECLIPSE.replace(old, new), "a.optimal_fluence")
