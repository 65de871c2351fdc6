import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cases import ECLIPSE, fields
from leafseq import FileNotice, Geometry, InputError, read
from leafseq.support.spelling import as_flags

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
        ",0,1,2\n0,0,1.5,3\n1,2.25,0,4",
        "\t-5\t0\t5\na\t0\t1.5\t3\nb\t2.25\t0\t4",
        "   0  1  2\n0  0 1.5 3\n1 2.25 0 4",
        '"","V1","V2","V3"\n"1",0,1.5,3\n"2",2.25,0,4',
        CLEAN + "Exported by a planner, on paper",
        CLEAN.replace(",", ";") + "\nEnd of file",
        CLEAN.replace(",0,", ",-1e-12,"),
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
        (
            "a,5,1\nb,2,2",
            "line 1, column 1.*--first-column",
            {"first_column": "skip"},
            [[5, 1], [2, 2]],
        ),
        ("0,1,2,3\n2,4,6,8\n2,4,6,8", "--first-row", {"first_row": "skip"}, [[2, 4, 6, 8]] * 2),
        ("1,2,3,4\n2,4,6,8\n2,4,6,8", "--first-row", {"first_row": "skip"}, [[2, 4, 6, 8]] * 2),
        (
            "0,2,2\n1,4,4\n2,6,6\n3,8,8",
            "--first-column",
            {"first_column": "skip"},
            [[2, 2], [4, 4], [6, 6], [8, 8]],
        ),
        ("0,0,1\n5,0,3\n0,5,4\n5,5,0", "--layout", {"layout": "points"}, [[1, 3], [4, 0]]),
        (
            "7,1\n0,0\n\n4,0\n5,2\n1,1",
            "line 4.*--blank-lines",
            {"blank_lines": "ignore"},
            [[7, 1], [0, 0], [4, 0], [5, 2], [1, 1]],
        ),
        (
            "nan,NaN\n3,4",
            "line 1, column 1.*--missing",
            {"missing_as_zero": True},
            [[0, 0], [3, 4]],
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
    with pytest.raises(InputError, match=message), as_flags(()):
        load(content)
    with pytest.raises(InputError, match=message.replace("--", "").replace("-", "_")) as caught:
        load(content)
    assert "--" not in str(caught.value)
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
        ("#DIV/0!,2\n3,4", "line 1, column 1.*spreadsheet's error"),
        ("1;2\n#WERT!;#NV", "line 2, column 1.*spreadsheet's error"),
        (",3,2,0\n4,0,2,7\n0,8,1,1\n5,5,0,2", "line 1, column 1 is empty"),
        ("1,2\n3,-1e-3", "'-1e-3' is negative"),
        ("x,y,value\n0,0,1\n0,0,2", "duplicates"),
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


POINTS = ["0,0,1", "5,0,3", "10,0,2", "0,5,4", "5,5,0", "10,5,2"]


@pytest.mark.parametrize(
    "header", ["x,y,value", "X (mm),Y (mm),Fluence", "# x,z,w", "pos_x,pos_y,a"]
)
@given(st.permutations(POINTS))
def test_points_in_any_order(load, header, lines):
    field = load("\n".join([header, *lines[:3], "", *lines[3:]]))
    assert field.fluence.tolist() == [[1, 3, 2], [4, 0, 2]]
    assert field.geometry == Geometry([-2.5, 2.5, 7.5, 12.5], [-2.5, 2.5, 7.5])


def test_points_of_several_beams_with_holes(tmp_path):
    (path := tmp_path / "a.csv").write_text(",weight,y,x,beam\n0,7,-5,0,2\n1,8,0,10,2\n2,9,0,5,1")
    with pytest.warns(FileNotice, match="no line for 4"):
        assert [(f.name, f.fluence.tolist()) for f in read(path)] == [
            ("beam 2", [[7, 0, 0], [0, 0, 8]]),
            ("beam 1", [[9]]),
        ]


@pytest.mark.parametrize(
    ("content", "names"),
    [
        ("1,3,2\n4,0,2\n\n5,0,1\n2,6,0", ["a[0]", "a[1]"]),
        ("1,3,2\n4,0,2\n,,\n5,0,1\n2,6,0", ["a[0]", "a[1]"]),
        ("1,3,2\n\n4,0,2\n\n\n\n5,0,1\n\n2,6,0\n\n", ["a[0]", "a[1]"]),
        ("Beam 1\n1,3,2\n4,0,2\n\nBeam 2\n5,0,1\n2,6,0", ["Beam 1", "Beam 2"]),
        ("Plan\nAP,,\na,b,c\n1,3,2\n4,0,2\nPA,,\na,b,c\n5,0,1\n2,6,0\nend", ["AP", "PA"]),
        ("# Beam 1\n1 3 2\n4 0 2\n# Beam 2\n5 0 1\n2 6 0", ["Beam 1", "Beam 2"]),
    ],
)
def test_blocks_are_fields(tmp_path, content, names):
    (path := tmp_path / "a.csv").write_text(content)
    fields = read(path)
    assert [f.name for f in fields] == names
    assert [f.fluence.tolist() for f in fields] == [[[1, 3, 2], [4, 0, 2]], [[5, 0, 1], [2, 6, 0]]]


def test_ramps_that_are_fluence_stay_so(load):
    for rows in ([[0, 1, 2, 3]] * 3, np.outer([1, 2, 3], [1, 2, 3, 4]).tolist()):
        assert load("\n".join(",".join(map(str, row)) for row in rows)).fluence.tolist() == rows


def test_text_that_matlab_saved_as_mat(load):
    assert (
        load("   0.0e+00   1.5e+00   3.0e+00\n   2.25e+00   0   4", "a.mat").fluence.tolist()
        == WANTED
    )


def test_a_stray_blank_line_parts_nothing(load):
    assert load("7,1\n\n4,0\n5,2").fluence.tolist() == [[7, 1], [4, 0], [5, 2]]
