"""A table of published figures, as spreadsheets save it."""

import pytest

from jaxswarm.experiments import Study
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
        ("problem,mean,std\ng07,1,2", "belongs to no algorithm"),
        ("problem,algorithm,mean,std\ng07,a,5 ± 1,2", "std of a on g07 is given twice"),
        ("problem,algorithm,best\ng07,a,5 (1)", "not a number"),
        ("problem,algorithm,mean\ng07,a,5 × 1000", "not a number"),
        ("problem,a mean\ng07,1\ng07,2", "given twice"),
        ("name,mean\ng07,1", "name the columns"),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "Problem,Algorithm,Mean,Std Dev\nf1,PSO,5.0,1.2\nf1,DE,-3,0.5",
        "Function,Method,Avg.,SD\nf1,PSO,5.0,1.2\nf1,DE,-3,0.5",
        "problem;algorithm;Mean ± S.D.\nf1;PSO;5,0 ± 1,2\nf1;DE;− 3±0,5",
        "Table 2\nFunction,PSO,DE\nf1,5.0 (1.2) +,−3 +/- 0.5 ≈",
        "Function,PSO mean,PSO Std Dev,DE (Avg),DE_SD\nf1,5.0,1.2,-3,0.5",
        "Function,,PSO,DE\nf1,Mean,5.0,-3\n,Std,1.2,0.5",
        "Function,PSO,,DE,\n,Mean,Std,Mean,Std\nf1,5.0,1.2,-3,0.5",
        ",PSO,,DE,\nFunction,Mean,Std,Mean,Std\nf1,5.0,1.2,-3,0.5",
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_headings_and_layouts_of_papers_are_read(tmp_path, text):
    assert {row.key[1:]: row.figures for row in read(tmp_path, text.encode())} == {
        ("f1", "PSO"): {"mean": "5.0", "std": "1.2"},
        ("f1", "DE"): {"mean": "-3", "std": "0.5"},
    }


@pytest.mark.parametrize(
    ("heading", "cell", "figures"),
    [
        ("mean", "9.58 × 10−2", {"mean": "9.58e-2"}),
        ("mean", "9.58E − 02", {"mean": "9.58e-02"}),
        ("best", "−9.58\u2009×\u200910⁻²*", {"best": "-9.58e-2*"}),
        ("mean", "9.58 x 10^2 (1.0 × 100)", {"mean": "9.58e2", "std": "1.0e0"}),
        ("mean_evals", "5 000 ± 120", {"mean_evals": "5000", "std_evals": "120"}),
        ("SR (%)", "1", {"success_rate": "1%"}),
    ],
)
def test_cells_are_read_as_papers_print_them(tmp_path, heading, cell, figures):
    (row,) = read(tmp_path, f"problem,algorithm,{heading}\nf1,a,{cell}".encode())
    assert row.figures == figures


def test_figures_of_no_stated_kind_are_means_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="columns PSO are read as algorithms.* as means"):
        assert read(tmp_path, b"Function,PSO\nf1,5.0")[0].figures == {"mean": "5.0"}


def test_columns_that_are_not_understood_are_kept_and_named(tmp_path):
    (tmp_path / "table.csv").write_text(
        "problem,function,algorithm,mean,avg,SR,time,standard_deviation\n"
        "g08,Wave,pso-ring,-0.09,1,25/30,3 s,0.1"
    )
    (tmp_path / "study.toml").write_text(
        'published = "table.csv"\nproblems = "g08"\nalgorithms = "pso-ring"\nruns = 2\n'
        "max_evals = 2000\n"
        'tables = [{ title = "t", statistics = ["time", "standard_deviation"] }]'
    )
    named = "not understood: 'function', 'avg', 'sr'. "
    with pytest.warns(UserWarning, match=named):
        study = Study.load(tmp_path / "study.toml")
    assert study._plan.published[0].figures == {
        **{"function": "Wave", "mean": "-0.09", "avg": "1", "sr": "25/30"},
        **{"time": "3 s", "standard_deviation": "0.1", "std": "0.1"},
    }
    assert named in repr(study.run())


def test_the_name_of_an_algorithm_is_not_taken_for_a_statistic(tmp_path):
    rows = read(tmp_path, b"Function,SR,DE-best,PSO\nf1,1 (2),3 (4),5 (6)")
    assert [row.algorithm for row in rows] == ["SR", "DE-best", "PSO"]


def test_a_table_without_figures_is_warned_of(tmp_path):
    with pytest.warns(UserWarning, match="no figures"):
        assert read(tmp_path, b"problem,algorithm,mean") == []


@pytest.mark.parametrize(("name", "code_page"), [("Иванов", "cp1251"), ("粒子群", "gbk")])
def test_the_code_page_of_another_script_is_not_read_as_western(tmp_path, name, code_page):
    with pytest.raises(ValueError, match=r"line 2.*Save the file as UTF-8"):
        read(tmp_path, CLEAN.replace("Müller", name).encode(code_page))
