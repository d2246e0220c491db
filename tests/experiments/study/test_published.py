"""A table of published figures, as spreadsheets save it."""

import pytest

from jaxswarm.experiments.study.published import read_published

CLEAN = (
    "problem,algorithm,mean,std,success_rate\ng06,Müller,-6961.8,,93.5%\ng07,Müller,24.30,2.0e-1,\n"
)
LOCAL = "problem;algorithm;mean;std;success_rate\ng06;Müller;-6.961,8;;93,5 %\n"
LOCAL += "g07;Müller;24,30;2,0e-1;\n"
FORMS = {
    "Windows-1252": CLEAN.encode("cp1252"),
    "a title": f"Table 2, as printed,,,\n,,,,\n{CLEAN},,,,\n".encode(),
    "sep line": f"sep=;\r\n{CLEAN.replace(',', ';')}".encode(),
    "decimal commas": LOCAL.encode("cp1252"),
    "thousands": CLEAN.replace("-6961.8", '"-6,961.8"').encode(),
    "spaces": LOCAL.replace("6.961", "6\u202f961").replace(";", "\t").encode("utf-16"),
    "n/a": CLEAN.replace(",,", ",n/a,").replace("1,\n", "1,–\n").encode(),
    "empty columns": CLEAN.replace("\n", ",,\n").encode(),
}


def read(folder, content):
    (folder / "table.csv").write_bytes(content)
    return read_published(folder / "table.csv")


@pytest.mark.parametrize("form", FORMS)
def test_it_reads_as_the_clean_file_does(tmp_path, form):
    rows = read(tmp_path, FORMS[form])
    assert rows == read(tmp_path, CLEAN.encode())
    assert (rows[1].algorithm, rows[1].figures) == ("Müller", {"mean": "24.30", "std": "2.0e-1"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem;algorithm;mean\ng07;a;24,306", "decimals or thousands"),
        ("problem;algorithm;mean;std\ng07;a;24,3;0.1", "mixed"),
        ("problem,algorithm,mean\ng07,a,24,3", "more fields"),
        ("problem,algorithm,mean\ng07,a,low", "not a number"),
        ("name,mean\ng07,1", "name the columns"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text.encode())


@pytest.mark.parametrize(("name", "code_page"), [("Иванов", "cp1251"), ("粒子群", "gbk")])
def test_the_code_page_of_another_script_is_not_read_as_western(tmp_path, name, code_page):
    with pytest.raises(ValueError, match=r"line 2.*Save the file as UTF-8"):
        read(tmp_path, CLEAN.replace("Müller", name).encode(code_page))
