"""One call for each kind of chain, for the properties that all must have."""

from functools import partial

import lacunar as lc
from support import stored

load = lc.datasets.load
_classes = stored("classes").assign(
    x=lambda d: d["x"].mask(d.index % 5 == 0), y=lambda d: d["y"].mask(d.index % 7 == 0)
)
_cure = lc.Cure("Surv(time, status) ~ rx + nodes + differ")
_mixed = lc.LinearMixed("bdi ~ month + treatment", groups="id", random="month")
_matched = lc.ConditionalLogit("case ~ ob + duration + C(dur)", strata="set")
_events = stored("awkward").assign(
    event=lambda d: d["event"].mask(d.index % 4 == 0), x=lambda d: d["x"].mask(d.index % 5 == 0)
)
_skip = {"duration": lc.Conditional("age", where="ob == 'Yes'", otherwise=0, bounds=(0, None))}
_both = load("airquality").assign(both=lambda d: d["Ozone"] + d["Solar.R"] + d["Temp"])
_both.loc[10:24, ["Ozone", "Solar.R"]] = _both.loc[31:40, "Temp"] = None
_heart = load("heart").assign(age=lambda d: d["age"].mask(d["id"] % 5 == 0))
_nested = stored("nested").assign(
    x=lambda d: d["x"].mask(d.index % 4 == 0), y=lambda d: d["y"].mask(d.index % 7 == 0)
)
_unknown = load("colon").assign(status=lambda d: d["status"].mask(d.index % 6 == 0))
_wilms = load("wilms").assign(histology=lambda d: d["histology"].mask(d.index % 4 == 0))
_tree = lc.Conditional(family="tree")

CALLS = {
    "derived": partial(lc.impute, _both, derived={"hot": "Temp > 80"}),
    "groups": partial(
        lc.impute, load("lung").dropna(subset="inst"), lc.Cox("Surv(time, status) ~ meal.cal"), groups="inst"
    ),
    "nested": partial(
        lc.impute, _nested, lc.LinearMixed("y ~ x + w", groups=["district", "school", "pupil"])
    ),
    "parametric": partial(
        lc.impute,
        load("colon"),
        lc.ParametricSurvival("Surv(time, status) ~ nodes + differ", "spline"),
        method="smc",
    ),
    "fine-gray": partial(
        lc.impute,
        load("mgus"),
        lc.FineGray("Surv(time, cause) ~ hgb", cause="death", censored="censored"),
        method="smc",
    ),
    "case-cohort": partial(
        lc.impute,
        _wilms.query("subcohort == 1 or relapse == 1"),
        lc.Cox("Surv(time, relapse) ~ histology + age", subcohort="subcohort", cohort_size=4028),
        method="smc",
    ),
    "nested-case-control": partial(
        lc.impute,
        stored("wilms_sets").join(_wilms, on="row"),
        lc.Cox("Surv(time, relapse) ~ histology + age", sets="set", at_risk="n"),
    ),
    "replicates": partial(
        lc.impute,
        load("lung"),
        lc.Cox("Surv(time, status) ~ karnofsky + wt.loss"),
        conditionals={"karnofsky": lc.Conditional(replicates=["ph.karno", "pat.karno"])},
    ),
    "periods": partial(
        lc.impute,
        lc.person_periods(
            load("lung").eval("time = time // 365 + 1").eval("status = status == status.max()"),
            time="time",
            event="status",
        ),
        lc.GLM("status ~ period + meal.cal", "binomial", id="id"),
        method="smc",
    ),
    "by": partial(lc.impute, load("colon"), lc.Cox("Surv(time, status) ~ nodes + differ"), by="sex"),
    "cure-events": partial(lc.impute, _unknown, lc.Cure("Surv(time, status) ~ nodes")),
    "kenward-roger": partial(
        lc.impute, load("btheb"), lc.LinearMixed("bdi ~ month + treatment", groups="id", df="kenward_roger")
    ),
    "one-visit": partial(
        lc.impute,
        load("btheb").query("month == 8").drop(columns="month"),
        lc.GLM("bdi ~ bdi_pre + treatment"),
        reference=lc.Reference("treatment", "TAU"),
    ),
    "chained": partial(lc.impute, load("bdendo")),
    "trees": partial(
        lc.impute,
        load("colon")[["nodes", "differ", "age", "status"]],
        conditionals={"nodes": _tree, "differ": lc.Conditional(family="tree", delta=0.5)},
    ),
    "guided": partial(
        lc.impute,
        load("lung"),
        lc.Cox("Surv(time, status) ~ meal.cal + wt.loss + sex", robust=True),
        auxiliary=["pat.karno"],
    ),
    "normal": partial(lc.impute, load("colon"), method="normal"),
    "glm": partial(
        lc.impute, load("airquality"), lc.GLM("log(Ozone) ~ poly(Solar.R, 2)"), auxiliary=["Temp"]
    ),
    "skip": partial(
        lc.impute, load("bdendo"), lc.GLM("case ~ duration + est", "binomial"), conditionals=_skip
    ),
    "events": partial(lc.impute, _events, lc.Cox("Surv(time, event) ~ x"), method="fcs"),
    "cure": partial(lc.impute, load("colon"), _cure, missingness={"differ": "latent + age"}),
    "cure-fcs-bootstrap": partial(lc.impute, load("colon"), _cure, method="fcs", draws="bootstrap"),
    "mixed": partial(
        lc.impute, load("btheb"), _mixed, missingness={"bdi": lc.Missingness("latent", dropout="month")}
    ),
    "mixed-fcs": partial(
        lc.impute,
        load("sleepstudy").assign(x=lambda d: (d.index * 7 % 11).where(d.index % 7 > 0)),
        lc.LinearMixed("Reaction ~ Days + x", groups="Subject"),
        method="fcs",
    ),
    "mixture": partial(lc.impute, _classes, lc.Mixture("y ~ x", classes=3), draws="bootstrap"),
    "matched-fcs": partial(lc.impute, load("bdendo").drop(index=[1, 7]), _matched),
    # `dur` is bands of `duration`. Its own conditional says that we know.
    "matched-smc": partial(
        lc.impute,
        load("bdendo").drop(index=[1, 7]),
        _matched,
        method="smc",
        conditionals={"dur": lc.Conditional()},
    ),
    "glmm": partial(
        lc.impute,
        load("toenail")[:700],
        lc.GLMM("outcome ~ month", groups="id"),
        missingness={"outcome": "latent"},
    ),
    "overdispersed": partial(
        lc.impute,
        stored("epil").assign(
            lage=lambda d: d["lage"].mask(d["subject"] % 5 == 0), y=lambda d: d["y"].mask(d.index % 7 == 0)
        ),
        lc.GLMM("y ~ lbase + lage", "negative_binomial", groups="subject"),
    ),
    "competing": partial(
        lc.impute, load("mgus"), lc.CompetingRisks("Surv(time, cause) ~ hgb + mspike", censored="censored")
    ),
    "start-stop": partial(lc.impute, _heart, lc.Cox("Surv(start, stop, event) ~ age + transplant", id="id")),
    "wider-outcome": partial(
        lc.impute,
        load("lung").dropna(subset="inst"),
        lc.GLM("wt.loss ~ meal.cal * sex + pat.karno", cluster="inst"),
        conditionals={"meal.cal": lc.Conditional(between=(None, 900))},
    ),
    "negative-binomial": partial(lc.impute, load("colon"), lc.GLM("nodes ~ differ", "negative_binomial")),
    "multinomial": partial(lc.impute, load("colon"), lc.GLM("differ ~ nodes", "multinomial")),
    "mmrm": partial(
        lc.impute,
        load("btheb").assign(bdi_pre=lambda d: d["bdi_pre"].mask(d["id"] % 5 == 0)),
        lc.MMRM("bdi ~ bdi_pre + treatment * C(month)", groups="id", visit="month", by="treatment"),
        reference=lc.Reference("treatment", "TAU"),
    ),
    "matched-latent": partial(lc.impute, load("bdendo"), _matched, method="latent_normal"),
}
