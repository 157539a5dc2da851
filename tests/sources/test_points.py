"""Tables of gauges, as people save them."""

import os
import subprocess
import sys

import pytest

from tiledforest.encoding import decode
from tiledforest.errors import InputError
from tiledforest.sources.vector_files import read_features

PLAIN = "Name,X,Y,km2,site\nMühle #2,500300.5,5599500,0.25,02087324\nWehr,500310,5599800,12.125,7\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
FORMS = {
    "plain": PLAIN,
    "semicolons": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "blanks": PLAIN.replace(",", "   ").replace("Mühle #2", '"Mühle #2"'),
    "quoted": "\n".join(",".join(f'"{w}"' for w in line.split(";")) for line in GERMAN.split("\n")),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Gauges, with x and y in UTM 32\n\n" + PLAIN,
    "padded title": "Gauges;2019;2020;;\n;;;;\n" + GERMAN,
    "units": PLAIN.replace("site\n", "site\n,m,m,km²,\n"),
    "comments": "# made in 2020\n" + PLAIN + "# the end\n",
    "empty rows": GERMAN.replace("\n", "\n;;;;\n\n"),
    "empty columns": GERMAN.replace("\n", ";;\n"),
    "thousands": GERMAN.replace("5599", "5.599.").replace("5003", "500.3"),
    "no last line break": PLAIN.strip(),
}


def read(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_features(str(path), "Point", path.name)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("encoding", "ending"),
    [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("cp1252", "\r"), ("utf-16", "\r\n")],
)
def test_every_form_gives_the_same_table(tmp_path, form, encoding, ending):
    table = read(tmp_path / "a.csv", FORMS[form].replace("\n", ending).encode(encoding))
    assert table.get_coordinates().to_numpy().tolist() == [[500300.5, 5599500], [500310, 5599800]]
    assert table.drop(columns="geometry").to_dict("list") == {
        "Name": ["Mühle #2", "Wehr"],
        "X": [500300.5, 500310],
        "Y": [5599500, 5599800],
        "km2": [0.25, 12.125],
        "site": ["02087324", "7"],
    }


def test_accents_under_an_ascii_locale(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN, "utf-8")
    script = (
        "import sys; from tiledforest.sources.vector_files import read_features; "
        "print(ascii(read_features(sys.argv[1], 'Point', '')['Name'][0]))"
    )
    env = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.csv"], env=env)
    assert said.strip() == rb"'M\xfchle #2'"


def test_degrees_and_a_gauge_with_no_place(tmp_path):
    table = read(tmp_path / "a.txt", "n\tdec_lat_va\tdec_long_va\nNA\t36.594\t-84.199\nB\t\t\n")
    assert (table.crs, table["n"].tolist()) == ("EPSG:4326", ["NA", "B"])
    assert table.geometry[0].coords[0] == (-84.199, 36.594) and not table.geometry[1].is_valid


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n5,6\nabout 7,8\n", "'about 7' is not a number"),
        ("name,x,y\na,500300,5,5599500\n", "names 3 columns, and its lines have 4"),
        ("name,a,b\nc,1,2\n", "its columns are name, a, b"),
    ],
)
def test_refusals_name_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv", text)


def test_a_stray_zero_byte_does_not_make_a_table_utf_16():
    text = "name,x,y\nMühle\0,1,2\n"
    assert decode(text.encode()) == text
