import base64
import re
from collections import defaultdict
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import lacunar as lc
from lacunar import plot
from lacunar.plot import canvas
from lacunar.reporting import report
from lacunar.results import display

SHORT = {"m": 2, "iterations": 2, "seed": 7}


class Page(HTMLParser):
    """The text of each section, with a bar after every cell."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.section = defaultdict(str), [], "head"
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.section = dict(attrs)["id"] if tag == "section" else self.section

    def handle_endtag(self, tag):
        self.text[self.section] += "|" * (tag in ("td", "th"))

    def handle_data(self, data):
        self.text[self.section] += data


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Figures are slow, and have tests of their own, so most pages get a blank one."""

    def written(imps, figures=False, **options):
        if not figures:
            blank = canvas.message("")
            for name in plot.__all__:
                monkeypatch.setattr(plot, name, lambda *_: blank)
            monkeypatch.setattr(canvas, "png", lambda *_: b"")
        report(imps, tmp_path / "report.html", **options)
        return Page(tmp_path / "report.html")

    return written


@pytest.fixture(scope="module")
def colon():
    return lc.datasets.load("colon")


@pytest.fixture(scope="module")
def air():
    return lc.datasets.load("airquality")


def test_a_cure_model_in_full(write, colon):
    model = lc.Cure("Surv(time, status) ~ rx + nodes + differ")
    missingness = {"differ": lc.Missingness("latent + age", fixed={"latent": 0.5})}
    imps = lc.impute(colon, model, missingness=missingness, auxiliary="sex", m=3, iterations=12, seed=5)
    text = write(imps).text
    assert "41 of 929 rows (4.4%)" in text["missing-values"]
    assert "differ|906|23|2.5%|" in text["missing-values"]
    assert all(line in text["plan"] for line in imps.plan.splitlines())
    assert imps.notes[0] in text["notes"]
    assert f"{imps.diagnostics()['r_hat'].max():.3f}" in text["convergence"]
    assert f"differ = poor|{150 / 906:.1%}|" in text["observed-and-imputed"]
    pooled, complete = (
        "{:.3f} ({:.3f} to {:.3f})".format(
            *fit.table(exp=True).loc["incidence/nodes", ["estimate", "conf_low", "conf_high"]]
        )
        for fit in (imps.fit(), model.fit(colon, missing="drop"))
    )
    assert re.search(rf"nodes\|{re.escape(pooled)}\|<0.001\|[\d.]+\|{re.escape(complete)}\|", text["results"])
    for words in (
        "nodes (18; 1.9%) and differ (23; 2.5%)",
        "3 imputed data sets by substantive-model-compatible",
        "compatible with the analysis model, a mixture cure model with a Breslow baseline hazard",
        "flexible regression for nodes; multinomial regression for differ",
        "for differ being missing, on latent + age, with the coefficient of latent fixed at 0.5",
        "sex and age as auxiliary",
        "posterior distributions",
        "chain of 12 iterations",
        "888 complete rows",
        f"lacunar {lc.__version__}, with random seed 5",
        "Beesley LJ",
        "Rubin DB (1987)",
    ):
        assert words in text["methods"]
    assert "Buuren" not in text["methods"]


def test_self_contained_and_escaped(write, air):
    name, level = "<script>$^^$</script>", '"><img src=x>&amp;'
    data = pd.DataFrame({"y": air["Temp"], name: np.where(air["Ozone"] > 30, level, " plain")})
    data[name] = data[name].mask(air["Ozone"].isna())
    page = write(lc.impute(data, lc.GLM(f"y ~ `{name}`"), **SHORT), figures=True, title=name)
    tags = {tag for tag, _ in page.tags}
    assert not tags & {"script", "link", "iframe", "object"}
    sources = [attrs["src"] for _, attrs in page.tags if "src" in attrs]
    assert len(sources) == 4
    assert all(
        base64.b64decode(s.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG") for s in sources
    )
    assert {attrs["href"] for _, attrs in page.tags if "href" in attrs} == {f"#{s}" for s in page.text} - {
        "#head"
    }
    assert all(
        name in page.text[section] for section in ("head", "missing-values", "plan", "results", "methods")
    )
    assert level in page.text["results"]


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_no_model_no_results(write, air, frame):
    text = write(lc.impute(frame(air.to_dict("list")), **SHORT)).text
    assert "results" not in text
    assert "chained equations (van Buuren 2007)" in text["methods"]
    assert "predictive mean matching for Solar.R" in text["methods"]
    assert "Donors were taken from trees, since the model for 'Ozone'" in text["methods"]
    assert "Rubin's rules" not in text["methods"]
    assert "too short to judge" in text["convergence"]
    assert "could not be assessed" in text["methods"]


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_a_model_named_afterwards(write, air, frame):
    text = write(lc.impute(frame(air.to_dict("list")), **SHORT), model=lc.GLM("Ozone ~ Wind")).text
    assert "Complete cases: 116 rows" in text["results"]
    assert "We fitted a linear regression (Ozone ~ Wind) to each data set" in text["methods"]
    assert "compatible" not in text["methods"]


@pytest.mark.parametrize(
    ("simulate", "words", "result"),
    [
        (lc.simulate.mixed, "a linear mixed model estimated by REML", "Other parameters"),
        (lc.simulate.mixture, "a mixture of 2 linear regressions", "Class 2 against 1: Odds ratio"),
    ],
)
def test_latent_models(write, simulate, words, result):
    simulation = simulate(200, seed=1)
    text = write(lc.impute(simulation.data, simulation.model, draws="bootstrap", **SHORT)).text
    assert words in text["methods"]
    assert ("Satterthwaite" in text["methods"]) == (simulate is lc.simulate.mixed)
    assert "bootstrap resamples" in text["methods"]
    assert "Values were assumed to be missing at random" in text["methods"]
    assert result in text["results"]


@pytest.mark.parametrize(
    ("method", "matching", "words"),
    [
        ("fcs", None, ["chained equations", "the matched sets", "logistic regression for ob"]),
        ("normal", ["age"], ["joint multivariate normal", "variables age", "rounded adaptively"]),
        ("latent_normal", None, ["joint latent normal", "the matched sets", "Gibbs sampling"]),
    ],
)
def test_matched_sets(write, method, matching, words):
    model = lc.ConditionalLogit("case ~ est + ob", strata="set", matching=matching)
    text = write(lc.impute(lc.datasets.load("bdendo"), model, method=method, **SHORT)).text
    assert [one for one in [*words, "Seaman SR, Keogh RH"] if one not in text["methods"]] == []
    assert "auxiliary" not in text["methods"]
    assert "Odds ratio (95% CI)" in text["results"]


def test_cox_by_chained_equations(write, colon):
    imps = lc.impute(colon, lc.Cox("Surv(time, status) ~ nodes", strata="sex"), method="fcs", **SHORT)
    text = write(imps).text
    assert "stratified by sex" in text["methods"]
    assert "White and Royston 2009" in text["methods"]
    assert "compatible" not in text["methods"]
    assert "auxiliary" not in text["methods"]
    assert "keep their gaps: differ" in text["missing-values"]


def test_imputed_events(write, colon):
    data = colon.assign(status=colon["status"].mask(colon.index % 9 == 0))
    methods = write(lc.impute(data, lc.Cox("Surv(time, status) ~ nodes"), **SHORT)).text["methods"]
    assert "Brownstein et al. 2015" in methods
    assert "only approximately compatible" in methods


def test_conditionals_are_described(write, air):
    conditionals = {"Ozone": lc.Conditional(bounds=(0, None), delta=5)}
    methods = write(lc.impute(air[["Ozone", "Wind"]], conditionals=conditionals, **SHORT)).text["methods"]
    assert "Ozone were restricted to be at least 0" in methods
    assert "shifted by 5 for Ozone" in methods
    assert "assumed to be missing at random" not in methods


def test_unsettled_chains_are_not_called_converged(write, air):
    imps = lc.impute(air, m=2, iterations=8, seed=1)
    assert not imps.converged
    text = write(imps).text
    assert "Not converged" in text["convergence"]
    assert "Not converged" in text["attention"]
    assert "convergence was not established" in text["methods"]


def test_one_imputation_is_not_pooled(write, air):
    text = write(lc.impute(air, lc.GLM("Temp ~ Ozone"), m=1, iterations=10, seed=1)).text
    assert "The pooled analysis failed. Pooling needs at least two fits" in text["results"]
    assert "Complete cases: 116 rows" in text["results"]
    assert "Rubin" not in text["methods"]


def test_nothing_missing(write, air):
    text = write(lc.impute(air, lc.GLM("Temp ~ Wind"), **SHORT)).text
    assert "Nothing is missing in the 2 columns used" in text["missing-values"]
    assert "All rows: 153 rows" in text["results"]
    assert "none were imputed" in text["methods"]
    assert "convergence" not in text


@pytest.mark.filterwarnings("ignore:No row has both")
def test_no_complete_cases(write, air):
    data = air.assign(Wind=air["Wind"].mask(air["Day"] > 15), Ozone=air["Ozone"].mask(air["Day"] <= 15))
    text = write(lc.impute(data, lc.GLM("Temp ~ Wind + Ozone"), **SHORT)).text
    assert "The complete-case analysis failed. No row is complete" in text["results"]
    assert "Multiple imputation: 153 rows" in text["results"]
    assert "complete row" not in text["methods"]


@pytest.mark.filterwarnings("error::lacunar.LacunarWarning")
def test_a_warning_goes_on_the_page(write, air):
    data = air.assign(unseen=air["Ozone"].isna().astype(float), Temp=air["Temp"] + 0.5)
    model, applies = lc.GLM("Temp ~ Ozone + unseen"), {"Ozone": lc.Conditional()}
    text = write(lc.impute(data, model, conditionals=applies, **SHORT)).text
    assert "The complete-case analysis gave a warning. Not estimable" in text["results"]
    assert "|not estimable|-|" in text["results"]


def test_a_failure_leaves_the_earlier_page(tmp_path, air, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    path = tmp_path / "report.html"
    path.write_text("earlier")
    monkeypatch.setattr(plot, "missing", interrupt)
    with pytest.raises(KeyboardInterrupt):
        report(lc.impute(air, **SHORT), path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_bad_input(tmp_path, air):
    imps = lc.impute(air, **SHORT)
    with pytest.raises(lc.DataError, match=r"what lc\.impute returns"):
        report(air, tmp_path / "report.html")
    with pytest.raises(lc.DataError, match="no folder"):
        report(imps, tmp_path / "absent" / "report.html")
    with pytest.raises(lc.ModelError, match=r"lc\.GLM"):
        report(imps, tmp_path / "report.html", model="Ozone ~ Wind")


def test_another_analysis_is_not_called_compatible(write, air):
    page = write(lc.impute(air, lc.GLM("Ozone ~ Wind"), **SHORT), model=lc.GLM("Ozone ~ Wind * Temp"))
    text = " ".join(page.text.values())
    assert "designed for a model other than the analysis, a linear regression (Ozone ~ Wind)" in text
    assert "did not allow for 'Temp' and 'Wind:Temp'" in text


def test_the_methods_say_how_the_tables_structure_was_used(write, air):
    data = air.assign(
        double=2 * air["Ozone"].fillna({4: 20}).mask(air["Day"] == 1), remark="<b>", wet=air["Month"] % 2.0
    )
    data.loc[data["Month"] == 9, "wet"] = np.nan
    options = {"derived": {"per sun": "Ozone / Solar.R"}, "groups": "Month", "exclude": "remark"}
    text = write(lc.impute(data, max_predictors=4, **options, **SHORT), figures=True).text
    for words in (
        "double as 2 * Ozone",
        "per sun as Ozone / Solar.R",
        "Missing values of Ozone were deduced",
        "clustering by Month",
        "wet once for each cluster",
        "up to 4 predictors",
        "left out remark",
    ):
        assert words in text["methods"]
    picked = write(lc.impute(air, lc.GLM("Ozone ~ Wind"), auxiliary="auto", **SHORT)).text["methods"]
    assert "Temp as auxiliary" in picked
    assert "partial correlations" in picked


@pytest.mark.parametrize(
    "term", ["bs(Wind, df=4)", "cr(Wind, df=3, constraints='center')", "poly(Wind, 2)", "scale(Wind)"]
)
def test_complete_cases_stand_beside_coefficients_of_the_same_meaning(write, air, term):
    model = lc.GLM(f"Temp ~ {term} + Ozone")
    imps = lc.impute(air.assign(seen=air["Ozone"].notna()), model, **SHORT)
    same_rows, alone = imps.fit(where="seen").params, model.fit(air, missing="drop")
    results = write(imps).text["results"]
    assert all(f"{display.number(value)} (" in results for value in same_rows)
    assert not np.allclose(alone.params, same_rows)
    assert any("differ in meaning" in note for note in alone.notes)


def test_the_methods_call_no_derived_column_auxiliary_and_explain_the_flexible_family(write, air):
    options = {"auxiliary": ["Solar.R"], "derived": {"ppm": "Ozone / 1000"}} | SHORT
    with lc.errors.collected_warnings():
        imps = lc.impute(air, lc.GLM("Temp ~ Ozone"), method="smc", **options)
    methods = write(imps).text["methods"]
    assert "also used Solar.R as auxiliary" in methods
    assert "116 complete rows, judged by its own variables" in methods
    assert "Most likely transformations" in methods


@pytest.mark.parametrize("term", ["bs(Ozone, df=4)", "poly(Wind, 2, raw=True)", "scale(Wind, 10, 2)"])
def test_a_basis_that_the_dropped_rows_do_not_change_gets_no_note(air, term):
    assert "Knots" not in str(lc.GLM(f"Temp ~ {term} + I(Ozone > 50)").fit(air, missing="drop"))


def test_a_trials_table_one_counts_subjects(write, btheb):
    model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
    imps = lc.impute(btheb, model, **SHORT)
    page = write(imps, by="treatment")
    assert "Rows|52|48|" in page.text["table-1"]
    assert "Of 400 rows for 100 values of id" in page.text["methods"]
    assert "400 rows from 100 values of 'id'" in str(lc.describe(imps))
    assert "values of 'id'" not in str(lc.describe(imps, where="month == 8"))


@pytest.mark.parametrize(
    ("clusters", "said"), [(3, "random intercepts."), (30, "random intercepts and cluster means.")]
)
def test_the_methods_say_whether_cluster_means_were_used(write, air, clusters, said):
    data = air[["Ozone", "Wind", "Temp"]].assign(site=np.arange(len(air)) % clusters)
    assert said in write(lc.impute(data, groups="site", **SHORT)).text["methods"]


def test_a_trial_has_its_effect_at_each_visit_and_its_dropouts(write, btheb):
    model = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
    imps = lc.impute(btheb, model, m=3, seed=1)
    text = write(imps, by="treatment").text
    for fit in (imps.fit(), model.fit(btheb, missing="drop")):
        last = lc.marginal(fit, "treatment", by="month").iloc[-1]
        assert display.interval(last["estimate"], last["conf_low"], last["conf_high"]) in text["results"]
    lost = btheb.loc[btheb["month"] == 8, "bdi"].isna().sum()
    assert f"at the last visit was missing for {lost} of 100 subjects" in text["methods"]
    assert "Observed rows" in text["results"]
    assert "may be biased" not in text["complete-cases"]
    assert "month" not in text["table-1"].partition("These are")[0]

    btheb["bdi_pre"] = btheb["bdi_pre"].mask(btheb["id"] % 7 == 0)
    text = write(lc.impute(btheb, model, m=3, seed=1)).text
    assert "Observed rows" not in text["results"]
    assert "may be biased" in text["complete-cases"]


def test_codes_are_levels_in_every_table(write, lung):
    imps = lc.impute(lung.drop(columns="inst"), **SHORT)
    text = write(imps, model=lc.GLM("meal.cal ~ C(ph.karno) + wt.loss")).text
    assert "ph.karno, n (%)" in text["table-1"]
    assert "ph.karno, n (%)" in text["complete-cases"]


@pytest.mark.parametrize(
    ("formula", "drawn"),
    [("Temp ~ bs(Ozone, df=4) + Wind", ["Wind"]), ("Temp ~ poly(Ozone, 2)", None)],
)
def test_a_spline_is_drawn_as_a_curve_and_not_by_its_coefficients(write, air, formula, drawn, monkeypatch):
    forests = []
    monkeypatch.setattr(plot, "forest", lambda _, terms: forests.append(terms) or canvas.message(""))
    text = write(lc.impute(air, lc.GLM(formula), **SHORT), figures=True).text
    assert "the curve for Ozone" in text["results"]
    assert forests == ([drawn] if drawn else [])


def test_codes_too_many_to_list_leave_table_one_standing(write, colon):
    data = colon.assign(centre=colon["age"] + 100 * colon["sex"])
    imps = lc.impute(data, lc.GLM("nodes ~ C(centre) + extent"), **SHORT)
    assert "extent, mean (SD)" in write(imps).text["table-1"]


def test_the_page_opens_by_saying_that_nothing_needs_attention(write, air):
    for imps in (lc.impute(air, lc.GLM("Temp ~ Solar.R"), seed=1), lc.impute(air.dropna())):
        text = write(imps).text
        assert list(text)[:2] == ["head", "attention"]
        assert "Nothing needs attention" in text["attention"]


def test_the_page_opens_with_the_runs_warnings_even_once_it_is_saved(write, air, tmp_path):
    data = air.assign(ticked=np.where(air["Day"] > 9, 1.0, np.nan))
    with pytest.warns(lc.LacunarWarning) as caught:
        imps = lc.impute(data, conditionals={"Ozone": lc.Conditional(family="poisson")}, **SHORT)
    assert len(caught) == 2
    lc.save(imps, tmp_path / "run.lacunar")
    for run in (lc.load(tmp_path / "run.lacunar"), imps.apply(data, seed=1)):
        text = write(run).text["attention"]
        assert all(str(one.message) in text for one in caught)
        assert "too short to judge" in text
        assert "Nothing needs" not in text


def test_the_page_opens_with_extreme_values_and_the_faults_of_the_analysis(write, air):
    shifted = {"Ozone": lc.Conditional(delta=400)}
    imps = lc.impute(air.assign(one=1), lc.GLM("Temp ~ Ozone"), conditionals=shifted, **SHORT)
    text = write(imps, model=lc.GLM("Temp ~ Ozone + I(Ozone^2) + one")).text["attention"]
    assert "Imputed values of 'Ozone' reach" in text
    assert "did not allow for 'one' and 'I(Ozone ^ 2)'" in text
    assert "The pooled analysis gave a warning" in text
    assert "complete-case" not in text


TRIAL = lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month")
ANCOVA = lc.GLM("bdi ~ bdi_pre + treatment")


def test_one_visit_can_be_analysed_and_all_as_if_independent_needs_attention(write):
    imps = lc.impute(lc.datasets.load("btheb"), TRIAL, m=3, seed=1)
    assert "take the rows to be independent" in write(imps, model=ANCOVA).text["attention"]
    page = write(imps, model=ANCOVA, where="month == 8")
    assert "independent" not in page.text["attention"]
    assert "where month == 8" in page.text["methods"]
    row = imps.fit(ANCOVA, where="month == 8").table().loc["bdi_pre"]
    assert display.interval(row["estimate"], row["conf_low"], row["conf_high"]) in page.text["results"]
    assert "52 complete rows" in page.text["methods"]


def test_the_methods_count_each_strategy(write):
    trial = lc.datasets.load("btheb")
    trial["how"] = np.array(["JR", "CIR", "MAR"])[trial["id"] % 3]
    imps = lc.impute(trial, TRIAL, reference=lc.Reference("treatment", "TAU", "how"), m=2, seed=1)
    counts = trial.query("treatment != 'TAU' and month == 8")["how"].value_counts()
    found = re.search(
        r"That was jump.*? (\d+) subjects and .*increments.*? (\d+) s", write(imps).text["methods"]
    )
    assert found.groups() == (str(counts["JR"]), str(counts["CIR"]))


def test_a_short_run_that_converged_is_said_to_have(write):
    model, stated = lc.Cox("Surv(time, status == 2) ~ age + wt.loss"), lc.Conditional(family="tree")
    imps = lc.impute(lc.datasets.load("lung"), model, conditionals={"wt.loss": stated}, iterations=4, seed=1)
    page = write(imps)
    assert imps.converged
    assert imps.diagnostics()["r_hat"].isna().all()
    assert "Converged" in page.text["convergence"]
    assert "could not be assessed" not in page.text["methods"]


def test_weights_that_leave_an_imbalance_need_attention(write):
    rng = np.random.default_rng(1)
    x = rng.exponential(size=2000)
    data = pd.DataFrame({"x": x, "t": 1 * (rng.logistic(size=2000) < np.log(x)), "y": rng.normal(x)})
    data.loc[:200, "x"] = np.nan
    imps = lc.impute(data, lc.GLM("y ~ t + log(x)"), m=3, seed=1)
    with lc.errors.collected_warnings():
        page = write(lc.weigh(imps, "t ~ x"))
    assert "still differ" in page.text["attention"]
    assert "Use trim" not in page.text["methods"]
    assert not [note for note in lc.weigh(imps, "t ~ log(x)").notes if "did not allow" in note]
