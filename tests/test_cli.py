import ast
import json
import os
import pickle
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd
import pytest

import lacunar as lc
from lacunar.cli import example, main
from lacunar.cli.spelling import as_flags
from lacunar.remedies import Argument, ModelName, Stated, Step, arg, setting

SHORT = "-m 2 --iterations 3 --seed 1"
SURVIVAL = "Surv(time, status) ~ age + nodes + differ"
COX = f"impute colon.csv --model cox --formula '{SURVIVAL}' {SHORT}"


def unquoted(text):
    """Windows gets other quotation marks."""
    return re.sub("['\"]", "", text)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with the data sets, and gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    for name in lc.datasets.names():
        Path(f"{name}.csv").write_bytes((Path(lc.datasets.__file__).parent / f"{name}.csv").read_bytes())
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


CALLS = {
    "glm": (
        "colon",
        "--formula 'status ~ nodes' --family poisson --exposure time "
        "--auxiliary age,extent --draws bootstrap",
        lc.GLM("status ~ nodes", "poisson", exposure="time"),
        {"auxiliary": ["age", "extent"], "draws": "bootstrap"},
    ),
    "cox": (
        "colon",
        f"--formula '{SURVIVAL}' --strata sex,rx --ties breslow "
        "--conditional 'nodes ~ age; bounds=0,; delta=1'",
        lc.Cox(SURVIVAL, strata=["sex", "rx"], ties="breslow"),
        {"conditionals": {"nodes": lc.Conditional("age", bounds=(0, None), delta=1)}},
    ),
    "cure": (
        "colon",
        f"--formula '{SURVIVAL}' --incidence nodes --missingness 'differ ~ latent + age; fixed[latent]=-0.5'",
        lc.Cure(SURVIVAL, incidence="nodes"),
        {"missingness": {"differ": lc.Missingness("latent + age", fixed={"latent": -0.5})}},
    ),
    "mixed": (
        "btheb",
        "--formula 'bdi ~ month + drug' --groups id --no-reml --missingness 'bdi ~ latent; dropout=month'",
        lc.LinearMixed("bdi ~ month + drug", groups="id", reml=False),
        {"missingness": {"bdi": lc.Missingness("latent", dropout="month")}},
    ),
    "glmm": (
        "toenail",
        "--formula 'outcome ~ month' --groups id",
        lc.GLMM("outcome ~ month", groups="id"),
        {},
    ),
    "competing": (
        "mgus",
        "--formula 'Surv(time, cause) ~ hgb' --censored censored",
        lc.CompetingRisks("Surv(time, cause) ~ hgb", censored="censored"),
        {},
    ),
    "mmrm": (
        "btheb",
        "--formula 'bdi ~ treatment' --groups id --visit month --covariance ar1 --covariance-by treatment "
        "--df kenward_roger "
        "--reference 'treatment; control=TAU; strategy=copy; where=bdi_pre > 20'",
        lc.MMRM(
            "bdi ~ treatment",
            groups="id",
            visit="month",
            covariance="ar1",
            by="treatment",
            df="kenward_roger",
        ),
        {"reference": lc.Reference("treatment", "TAU", "copy", where="bdi_pre > 20")},
    ),
    "mixture": (
        "btheb",
        "--formula 'bdi ~ bdi_pre' --classes 2 --membership drug",
        lc.Mixture("bdi ~ bdi_pre", membership="drug"),
        {},
    ),
    "clogit": (
        "bdendo",
        "--formula 'case ~ gall + ob' --strata set --matching age --method latent_normal",
        lc.ConditionalLogit("case ~ gall + ob", strata="set", matching=["age"]),
        {"method": "latent_normal"},
    ),
}


@pytest.mark.parametrize("kind", CALLS)
def test_every_model_gives_the_librarys_numbers(run, kind):
    name, flags, model, options = CALLS[kind]
    status, out, _ = run(f"impute {name}.csv --model {kind} {flags} {SHORT} --json")
    pooled = lc.impute(lc.datasets.load(name), model, m=2, iterations=3, seed=1, **options).fit()
    document = json.loads(out, parse_constant=pytest.fail)
    assert (status, document["m"], document["seed"]) == (0, 2, 1)
    assert {row["term"]: row["estimate"] for row in document["table"]} == pooled.params.to_dict()
    assert document["components"] == pooled.components.to_dict()


def test_the_table_goes_to_standard_output_and_the_files_are_written(run):
    status, out, err = run(f"{COX} --out long.csv --save run.lacunar --report report.html --progress")
    imps = lc.load("run.lacunar")
    assert (status, out) == (0, f"{imps.fit()}\n")
    assert all(words in err for words in ("Imputing", "seed 1", "wrote long.csv"))
    pd.testing.assert_frame_equal(
        lc.read("long.csv").fillna({"differ": ""}), imps.to_long().fillna({"differ": ""})
    )
    assert "differ" in Path("report.html").read_text(encoding="utf-8")
    assert run(f"{COX} --quiet")[1:] == (out, "")


def test_with_no_model_every_column_is_filled(run):
    conditional = "'Ozone ~ Wind; family=pmm; where=Month > 5; otherwise=-1'"
    status, out, _ = run(f"impute airquality.csv {SHORT} --conditional {conditional} --out long.csv")
    long = pd.read_csv("long.csv")
    first = long[long[".imp"] == 1]
    assert (status, first.isna().sum().sum()) == (0, 0)
    assert set(first.loc[first["Ozone"] == -1, "Month"]) == {5}
    assert "2 imputations of 153 rows" in out


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("x;y\n1.234;1\n968;2\n", r"--decimal ,"),
        ("x,y\n1,1\n<5,2\n3,3\n4,5\n", r"--na-values '<5'"),
        ("x,y\n1,1\n-x,2\n3,3\n4,5\n", r"--na-values=-x"),
        ("x,y\nkg,cm\n1,2\n3,3\n", r"--skiprows 1,"),
        ("x,y\n1,2\n3,3\nTotal,5\n", r"--skipfooter 1"),
        ("1,2\n3,4\n", r"--header none"),
        ("x,d\n1,01/02/2024\n2,03/04/2024\n", r"--no-dayfirst"),
        ("x,d\n1,13/02/24\n2,14/02/24\n", r"--date-format d=%d/%m/%y"),
        ("x,y\n" + "3,4\n5,7\n4,4\n" * 4 + "-99,1", r"--na-values-in x=-99"),
    ],
)
def test_a_message_about_the_file_offers_a_flag_that_settles_it(run, content, remedy):
    Path("a.csv").write_text(content)
    assert unquoted(remedy) in unquoted(run(f"impute a.csv {SHORT} -q")[2])
    assert run(f"impute a.csv {SHORT} -q {remedy}")[::2] == (0, "")


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("impute absent.csv", 1, "no file 'absent.csv'"),
        ("impute colon.csv --model glm --formula 'age ~ nods'", 1, "Did you mean 'nodes'"),
        ("impute colon.csv --method magic", 1, "Choose among"),
        ("impute colon.csv -m 0", 1, "at least 1"),
        ("impute colon.csv --out absent/long.csv", 1, "no folder"),
        ("impute colon.csv --save run.lacunar --out long.json", 1, "End the name in"),
        ("impute colon.csv --model cox", 2, "needs --formula"),
        ("impute colon.csv --model mixed --formula 'age ~ sex'", 2, "needs --groups"),
        ("impute colon.csv --formula 'age ~ sex'", 2, "without --model"),
        ("impute colon.csv --bootstrap 10", 2, "needs --model"),
        ("impute colon.csv --df-complete 10", 2, "needs --model"),
        ("impute colon.csv --model glm --formula 'age ~ sex' --df-complete 0", 1, "must be positive"),
        ("impute colon.csv --model glm --formula 'age ~ sex' --ties efron", 2, "It is for competing, cox"),
        ("impute colon.csv --model tree", 2, "invalid choice"),
        ("impute colon.csv --iterations many", 2, "auto or a whole number"),
        ("impute colon.csv --header top", 2, "whole numbers"),
        ("impute colon.csv --missingness differ", 2, "needs predictors"),
        ("impute colon.csv --conditional 'nodes; famly=pmm'", 2, "no setting 'famly'"),
        ("impute colon.csv --conditional 'nodes; bounds=0'", 2, "two ends"),
        ("impute colon.csv --conditional nodes --conditional nodes", 2, "twice"),
        ("impute colon.csv --out ./colon.csv", 2, "would replace an input"),
        ("impute colon.csv --save a.csv --out a.csv", 2, "would replace the file of --save"),
        ("scan colon.csv colon.csv", 1, "not written by lacunar impute --save"),
        ("scan run.lacunar genes.bed --out genes.bim", 2, "would replace an input"),
        ("example colom", 2, "Did you mean 'colon'"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(run, line, status, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, out, err = run(line)
    assert (code, out) == (status, "")
    assert re.fullmatch(f"lacunar: error: .*{message}.*\n", err)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_an_output_cannot_reach_the_input_through_a_link(run):
    os.link("colon.csv", "linked.csv")
    assert run("impute colon.csv --report linked.csv")[0] == 2


def test_scan_of_a_plink_file_and_of_a_table(run):
    run(f"{COX} --save run.lacunar")
    calls = np.random.default_rng(1).binomial(2, 0.3, (929, 4)).astype("int8")
    calls[:, 3] = 0
    ids, names = lc.datasets.load("colon")["id"], ["rs1", "rs2", "rs3", "rs4"]
    bed_reader.to_bed(
        "genes.bed", calls[::-1].copy(), properties={"iid": ids[::-1].astype(str), "sid": names}
    )
    pd.DataFrame(calls, columns=names).to_csv("genes.csv", index=False)
    expected = lc.scan(lc.load("run.lacunar"), calls)["p_value"]

    status, out, err = run("scan run.lacunar genes.bed --id id --out hits.csv --top 1")
    hits = pd.read_csv("hits.csv")
    assert (status, hits["marker"].tolist()) == (0, names)
    np.testing.assert_allclose(hits["p_value"], expected)
    assert [line.split()[0] for line in out.splitlines()] == ["marker", names[expected.idxmin()]]
    assert "3 ok, 1 monomorphic" in err

    table = json.loads(run("scan run.lacunar genes.csv --json")[1])["table"]
    assert [row["p_value"] for row in table] == pytest.approx([*expected[:3], None])


def test_examples_are_listed_shown_and_run(run, tmp_path, monkeypatch):
    assert {"colon", "btheb", "bdendo", "screened"} <= {
        line.split()[0] for line in run("example")[1].splitlines()
    }
    script = '"""Says hello.\n\nAt length."""\nif __name__ == "__main__":\n    print("hello")\n'
    (tmp_path / "hello.py").write_text(script)
    monkeypatch.setattr(example, "_FOLDER", tmp_path)
    assert run("example")[:2] == (0, "hello  Says hello.\n")
    assert run("example hello")[:2] == (0, "hello\n")
    assert run("example hello --source")[:2] == (0, script)


@pytest.mark.parametrize("line", ["--help", "--version", "impute --help", "scan --help", "example --help"])
def test_help(run, line):
    status, out, _ = run(line)
    assert (status, "lacunar" in out) == (0, True)


def test_ctrl_c(run, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(lc, "impute", interrupted)
    assert run(COX) == (130, "", "lacunar: interrupted\n")


def test_the_module_runs_on_a_terminal_that_has_only_ascii(run):
    Path("a.csv").write_text(Path("colon.csv").read_text().replace("poor", "médiocre"), encoding="utf-8")
    command = [sys.executable, "-m", "lacunar", *shlex.split(COX.replace("colon.csv", "a.csv"))]
    done = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert (done.returncode, r"m\xe9diocre" in done.stdout) == (0, True)


@pytest.mark.parametrize("df", ["7.5", "inf"])
def test_the_complete_data_df_can_be_given(run, colon, df):
    _, printed, _ = run(f"{COX} --df-complete {df} --json")
    pooled = lc.impute(colon, lc.Cox(SURVIVAL), m=2, iterations=3, seed=1).fit(df_complete=float(df))
    np.testing.assert_allclose([row["df"] for row in json.loads(printed)["table"]], pooled.table()["df"])


def test_the_options_for_a_tables_structure(run):
    data = lc.datasets.load("lung").dropna(subset="inst").assign(kcal=lambda d: d["meal.cal"] / 1000)
    data.to_csv("table.csv", index=False)
    flags = "--derived 'ratio = meal.cal / age' --groups inst --auxiliary auto --exclude wt.loss,sex"
    model = "--model cox --formula 'Surv(time, status) ~ ratio'"
    status, out, _ = run(f"impute table.csv {model} {flags} --max-predictors 3 --save run --json {SHORT}")
    options = {"derived": {"ratio": "meal.cal / age"}, "groups": "inst", "exclude": ["wt.loss", "sex"]}
    options |= {"auxiliary": "auto", "max_predictors": 3, "m": 2, "iterations": 3, "seed": 1}
    imps = lc.impute(lc.read("table.csv"), lc.Cox("Surv(time, status) ~ ratio"), **options)
    assert status == 0
    assert json.loads(out)["table"][0]["estimate"] == imps.fit().params["ratio"]
    assert lc.load("run")._setup.request == imps._setup.request
    assert "derived as meal.cal / 1000" in run(f"impute table.csv {SHORT}")[1]
    assert "derived as" not in run(f"impute table.csv --no-derived {SHORT}")[1]
    for mistake in (
        "--derived 'age >= 60'",
        "--derived a=age --derived a=sex",
        "--derived a=age --no-derived",
    ):
        status, _, said = run(f"impute table.csv {mistake}")
        assert status == 2
        assert "--derived" in said


def test_a_subgroup_of_a_survey_with_a_grouped_table_one(run):
    design = "--weights weight --cluster psu --sampling-strata stratum"
    model = f"--model glm --family binomial --formula 'high_cholesterol ~ age' {design}"
    status, out, _ = run(
        f"""impute nhanes.csv {model} {SHORT} --where "sex == 'male'" --report a.html --by sex"""
    )
    assert status == 0
    assert "4,247 rows, 31 clusters" in out
    assert ">female<" in Path("a.html").read_text(encoding="utf-8")
    assert run(f"impute nhanes.csv {model} --by sex")[0] == 2


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("--model glm --formula 'nodes ~ age' --exposure time", "--exposure is for --family poisson"),
        ("--model glm --formula 'age ~ nodes' --conditional 'nodes; family=pmm'", "Use --method fcs"),
        ("--model glm --formula 'age ~ nodes' --exclude nodes", "'nodes' is in --exclude"),
        (
            "--conditional 'nodes; where=sex == 1'",
            "with otherwise= in --conditional, or widen where= in --cond",
        ),
        (
            "--model glm --formula 'age ~ nodes' --missingness 'nodes ~ age'",
            "--conditional 'COLUMN; delta=...'",
        ),
        ("--groups rx --reference 'rx; control=Obs'", "needs --model mmrm"),
    ],
)
def test_the_librarys_remedies_are_spelt_as_flags(run, line, remedy):
    status, _, err = run(f"impute colon.csv {line} {SHORT}")
    assert status == 1
    assert unquoted(remedy) in unquoted(err)


def test_a_users_own_text_is_not_respelt(run):
    name = "it's {0} m=2, lc.GLM"
    pd.DataFrame({name: ["1", "2", "3", "4", "<5"], "b": range(5)}).to_csv("odd exclude=3.csv", index=False)
    status, _, err = run("impute 'odd exclude=3.csv'")
    assert status == 1
    assert f"odd exclude=3.csv: Column {name!r} holds numbers" in err
    assert unquoted(f"--text {name}.") in unquoted(err)


@pytest.mark.parametrize(
    ("remedy", "in_python", "as_flag"),
    [
        (arg.where, "where=", "--where"),
        (setting.where, "where=", "where= in --conditional"),
        (arg.family["poisson"], 'family="poisson"', "--family poisson"),
        (setting.family["flexible"], 'family="flexible"', "family=flexible in --conditional"),
        (setting.bounds((5, None)), "bounds=(5, None)", "bounds=5, in --conditional"),
        (arg.by, "by=", "--by"),
        (Argument("by", "MMRM")("arm"), "by='arm'", "--covariance-by arm"),
        (Argument("dropout", "Missingness"), "dropout=", "dropout= in --missingness"),
        (arg.derived(False), "derived=False", "--no-derived"),
        (arg.header(None), "header=None", "--header none"),
        (arg.header(0), "header=0", "--header 0"),
        (arg.sep("\t"), "sep='\\t'", "--sep tab"),
        (arg.skiprows([1, 2]), "skiprows=[1, 2]", "--skiprows 1,2,"),
        (arg.names([...]), "names=[...]", "--names A,B,..."),
        (arg.na_values(["-9", "x"]), "na_values=['-9', 'x']", "--na-values=-9 --na-values x"),
        (arg.na_values({"a": [-9]}), "na_values={'a': [-9]}", "--na-values-in a=-9"),
        (Stated({"delta": ...}), "lc.Conditional(delta=...)", "--conditional 'COLUMN; delta=...'"),
        (ModelName("LinearMixed"), "lc.LinearMixed", "--model mixed"),
        (Step("lc.bootstrap"), "lc.bootstrap", "lc.bootstrap (in Python)"),
        (Step("an lc.GLM", ModelName("GLM")), "an lc.GLM", "--model glm"),
    ],
)
def test_an_error_keeps_its_remedy_in_both_spellings_between_processes(remedy, in_python, as_flag):
    error = pickle.loads(pickle.dumps(lc.DataError("Use " + remedy + ".")))
    assert str(error) == f"Use {in_python}."
    assert error._message.parts == ("Use ", remedy, ".")
    assert unquoted(as_flags(error._message)) == unquoted(f"Use {as_flag}.")


def test_warnings_and_notes_are_spelt_as_flags(run):
    _, out, err = run(f"impute btheb.csv --auxiliary auto --model glm --formula 'bdi ~ month' {SHORT}")
    assert "Note: --auxiliary auto" in out + err
    Path("a.csv").write_bytes(Path("lung.csv").read_bytes().replace(b"inst", b"h\xf4pital", 1))
    assert "Confirm that with --encoding cp1252," in run(f"impute a.csv {SHORT}")[2]


# Messages in the folders below that no command can print, by some of their words.
ONLY_IN_PYTHON = (
    "An array has no identifiers",
    "Cannot save the option",
    "Compare the curves, or use",
    "Drop the outcome before imps.apply",
    "Give a lacunar model",
    "Impute them with lc.impute",
    "Impute with lc.Cox, or this fit",
    "Save the run that they came from",
    "The function given to map",
    "They can be analysed, and kept",
    "Use what lc.impute returned",
    "date_format must map",
    "export needs the result",
    "fixed must map",
    "and period= must name",
    "Name the new one with period=",
    "or name their column with id=",
    "as in ns(x, df=4)",
    "have no model of their own",
    "must map each column",
    "on a new row",
    "impute new rows",
    "save takes the result",
    "where= takes a condition as text",
)


def sources():
    """The syntax trees of the parts of the library that the commands reach."""
    root = Path(lc.__file__).parent
    folders = ("data", "files", "formula", "imputation", "models", "submodels", "analysis/scan")
    paths = [path for folder in folders for path in (root / folder).rglob("*.py")]
    paths += [root / name for name in ("errors.py", "native.py", "analysis/groups.py")]
    return [ast.parse(path.read_text(encoding="utf-8")) for path in paths]


def plain_texts(node):
    """Every text outside docstrings and remedies, with 'x' for what is filled in."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "'x'" for part in node.values)
        for part in node.values:
            yield from plain_texts(part) if isinstance(part, ast.FormattedValue) else ()
    elif not is_a_remedy(node) and not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from plain_texts(child)


def is_a_remedy(node):
    if isinstance(node, ast.Attribute):
        return getattr(node.value, "id", "") in ("arg", "setting")
    name = getattr(node.func if isinstance(node, ast.Call) else node, "id", "")
    return name == "BOUNDS" or (isinstance(node, ast.Call) and name in ("Stated", "Step", "ModelName"))


@pytest.fixture
def flags(run):
    return set(re.findall(r"--[a-z-]+", run("impute --help")[1] + run("scan --help")[1]))


def test_no_message_gives_a_remedy_as_plain_text(flags):
    keywords = {flag[2:].replace("-", "_") for flag in flags} | {"m", "conditionals"}
    keywords |= {
        field.name for kind in (lc.Conditional, lc.Missingness, lc.Reference) for field in fields(kind)
    }
    in_python = re.compile(rf"\b(lc|imps)\.\w|Conditional\(|(?<![\w-])({'|'.join(keywords)})=(?!=)")
    sentences = [text for tree in sources() for text in plain_texts(tree) if re.search("[a-z] [a-z]", text)]
    plain = [text for text in sentences if in_python.search(text)]
    assert [text for text in plain if not any(words in text for words in ONLY_IN_PYTHON)] == []
    assert [words for words in ONLY_IN_PYTHON if not any(words in text for text in plain)] == []


def test_no_remedy_is_flattened_by_an_f_string():
    """Directly, or by way of a variable or a property."""

    def holds_one(node):
        return any(map(is_a_remedy, ast.walk(node)))

    trees = [list(ast.walk(tree)) for tree in sources()]
    functions = [node for nodes in trees for node in nodes if isinstance(node, ast.FunctionDef)]
    properties = {
        function.name
        for function in functions
        if function.decorator_list
        and holds_one(function)
        and ast.unparse(function.returns) in ("str", "Step")
    }
    for nodes in trees:
        assigned = [node for node in nodes if isinstance(node, ast.Assign | ast.AugAssign)]
        names = {
            ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            for node in assigned
            if holds_one(node.value)
        }
        for filled in (node.value for node in nodes if isinstance(node, ast.FormattedValue)):
            text = ast.unparse(filled)
            assert not holds_one(filled), text
            assert text not in names
            assert getattr(filled, "attr", "") not in properties


def test_every_argument_in_a_remedy_has_a_flag_or_is_a_setting(flags):
    nodes = [node for tree in sources() for node in ast.walk(tree) if is_a_remedy(node)]
    named = [(node.value.id, node.attr) for node in nodes if isinstance(node, ast.Attribute)]
    assert len(named) > 100
    assert {as_flags(Argument(name)) for owner, name in named if owner == "arg"} <= flags
    assert {name for owner, name in named if owner == "setting"} <= {
        one.name for one in fields(lc.Conditional)
    }
    for node in nodes:
        if isinstance(node, ast.Call) and node.func.id == "ModelName":
            assert as_flags(ModelName(node.args[0].value)).startswith("--model ")


@pytest.mark.parametrize(("platform", "flag"), [("linux", "--na-values '<5'"), ("win32", '--na-values "<5"')])
def test_a_remedy_is_quoted_for_the_users_shell(monkeypatch, platform, flag):
    with monkeypatch.context() as patched:
        patched.setattr("sys.platform", platform)
        spelt = as_flags("Pass " + arg.na_values(["<5"]) + ".")
    assert flag in spelt
