//! A column's draws against its kernel, found by enumeration or on a fine grid.

use serde_json::{Value, json};

use crate::chains::imputation::Imputation;
use crate::design::Table;
use crate::families::Parameters;
use crate::numeric::bounds::Bounds;
use crate::numeric::random::stream;
use crate::submodel::Regression;
use crate::testing::flexible::{Definition, normal_mass};
use crate::testing::shares::{ALLOWED, Distribution};
use crate::testing::simulated::{column, parse, regression};

const CELLS: usize = 12_000;
const RISES: [f64; 3] = [0.9, 0.5, 1.2];

// The columns. Rows are of two kinds in turn, each with its own values of all but the first.
const TARGET: usize = 0;
const MEAN: usize = 1;
const OUTCOME: usize = 2;
const LOW: usize = 3;
const HIGH: usize = 4;
const MEANS: [f64; 2] = [0.3, -0.4];
const OUTCOMES: [f64; 2] = [3.0, 1.0];

/// A submodel with its parameters. It is not prepared, so its features stay as they are.
type Submodel = (Value, Parameters);

fn submodel(
    family: Value,
    response: usize,
    features: Value,
    coefficients: &[f64],
    variance: f64,
) -> Submodel {
    let parameters = Parameters { coefficients: coefficients.to_vec(), variance, ..Parameters::default() };
    (regression(family, response, features, None), parameters)
}

struct Case<'a> {
    /// The conditional, then the factors.
    submodels: Vec<Submodel>,
    support: Value,
    /// For each kind of row.
    limits: Option<[Bounds; 2]>,
    /// For a kind of row: rising values, each with the conditional's mass up to it from the one before.
    conditional: &'a dyn Fn(usize) -> Vec<(f64, f64)>,
    /// The factors' log-density, given the outcome and the target.
    factors: &'a dyn Fn(f64, f64) -> f64,
}

impl Case<'_> {
    fn limits(&self, kind: usize) -> Bounds {
        self.limits.map_or(Bounds::NONE, |limits| limits[kind])
    }

    fn exact(&self, kind: usize, factors: &dyn Fn(f64, f64) -> f64) -> Distribution {
        let within = (self.conditional)(kind).into_iter().filter(|&(x, _)| self.limits(kind).contains(x));
        Distribution::new(within.map(|(x, mass)| (x, mass * factors(OUTCOMES[kind], x).exp())))
    }

    /// The target after some sweeps from `start`.
    fn run(&self, start: &[f64], tries: usize, sweeps: u64) -> Vec<f64> {
        let by_kind = |values: [f64; 2]| values.repeat(CELLS / 2);
        let [first, second] = [0, 1].map(|kind| self.limits(kind));
        let columns =
            [[f64::NAN; 2], MEANS, OUTCOMES, [first.low, second.low], [first.high, second.high]].map(by_kind);
        let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
        let mut table = Table::new(&columns);
        table.column_mut(TARGET).copy_from_slice(start);
        let (models, parameters): (Vec<Regression>, Vec<Parameters>) = self
            .submodels
            .iter()
            .map(|(model, parameters)| (parse(model.clone()), parameters.clone()))
            .unzip();
        let mut imputation: Imputation = parse(json!({
            "columns": [TARGET],
            "conditional": 0,
            "imputer": {
                "type": "kernel",
                "factors": Vec::from_iter(1..models.len()),
                "support": self.support,
                "between": self.limits.map(|_| [LOW, HIGH]),
                "tries": tries,
            },
        }));
        imputation.prepare(&table);
        for sweep in 0..sweeps {
            let stream = &mut stream(1, &[sweep]);
            imputation.run((&models, &parameters), None, &mut table, &mut Vec::new(), stream).unwrap();
        }
        table.column(TARGET).to_vec()
    }

    /// The kernel is kept by slices alone and by a mixture with rejection, and is reached from one value.
    /// Returns the draws that reached it.
    fn check(&self) -> Vec<f64> {
        let exact = [0, 1].map(|kind| self.exact(kind, self.factors));
        let stream = &mut stream(2, &[]);
        let from_kernel: Vec<f64> = (0..CELLS).map(|row| exact[row % 2].draw(stream)).collect();
        let mut draws = Vec::new();
        let crude = vec![2.0; CELLS];
        for (start, tries, sweeps) in
            [(&from_kernel, 0, 2), (&from_kernel, 2, 1), (&crude, 0, 25), (&crude, 1000, 8)]
        {
            draws = self.run(start, tries, sweeps);
            for (kind, exact) in exact.iter().enumerate() {
                let draws = of_kind(&draws, kind);
                assert!(draws.iter().all(|&x| self.limits(kind).contains(x)));
                let errors = exact.errors(&draws);
                assert!(errors < ALLOWED, "kind {kind}, {tries} tries, {sweeps} sweeps: {errors} errors");
            }
        }
        if self.submodels.len() > 1 {
            assert!(
                self.exact(0, &|_, _| 0.0).errors(&of_kind(&draws, 0)) > ALLOWED,
                "the factors do nothing"
            );
        }
        draws
    }
}

fn of_kind(values: &[f64], kind: usize) -> Vec<f64> {
    values[kind..].iter().step_by(2).copied().collect()
}

/// Rising values from zero to `last`, a thousandth apart, with the masses of a normal `h(value) - mean`.
/// Zero has all the mass below it, and the last all that above.
fn fine_grid(last: u32, mean: f64, h: impl Fn(f64) -> f64) -> Vec<(f64, f64)> {
    let at = |k: u32| h(f64::from(k) / 1000.0) - mean;
    let mut grid = vec![(0.0, normal_mass(f64::NEG_INFINITY, at(0)))];
    grid.extend((1..=1000 * last).map(|k| (f64::from(k) / 1000.0, normal_mass(at(k - 1), at(k)))));
    grid.push((f64::from(last), normal_mass(at(1000 * last), f64::INFINITY)));
    grid
}

/// A flexible conditional, times a curved Gaussian factor and a Poisson one.
fn check_recorded(definition: &Definition, limits: [Bounds; 2], grid: &dyn Fn(usize) -> Vec<(f64, f64)>) {
    let curve = json!([1.0, column(TARGET), ["power", column(TARGET), 2.0]]);
    let submodels = vec![
        submodel(definition.family(), TARGET, json!([column(MEAN)]), &[&[1.0], &RISES[..]].concat(), 1.0),
        submodel(json!({"type": "gaussian"}), OUTCOME, curve, &[0.5, 0.9, -0.1], 1.5),
        submodel(json!({"type": "poisson"}), OUTCOME, json!([column(TARGET)]), &[0.2], 0.0),
    ];
    let factors =
        |y: f64, x: f64| -(y - 0.5 - 0.9 * x + 0.1 * x * x).powi(2) / 3.0 + y * 0.2 * x - (0.2 * x).exp();
    for limits in [None, Some(limits)] {
        let support = json!({"type": "recorded"});
        let mut case =
            Case { submodels: submodels.clone(), support, limits, conditional: grid, factors: &factors };
        let draws = case.check();
        assert!(definition.step.is_none() || draws.iter().all(|x| x.fract() == 0.0));
        case.submodels.truncate(1);
        Case { factors: &|_, _| 0.0, ..case }.check();
    }
}

fn between(low: f64, high: f64) -> Bounds {
    Bounds { low, high }
}

#[test]
fn recorded_counts_with_a_floor_and_a_ceiling() {
    let definition = Definition {
        extrapolates: false,
        step: Some((1.0, 1.0)),
        floor: Some(0.0),
        ceiling: Some(7.0),
        origin: Some(-1.0),
        limit: None,
        knots: vec![0.5, 1.5, 3.5, 6.5],
    };
    let grid = |kind: usize| {
        let mass = |x: f64| definition.log_likelihood(&RISES, x, MEANS[kind]).exp();
        (0..=7).map(f64::from).map(|x| (x, mass(x))).collect()
    };
    check_recorded(&definition, [between(3.0, f64::INFINITY), between(0.0, 2.0)], &grid);
}

#[test]
fn a_recorded_measurement_heaped_at_both_ends() {
    let definition = Definition {
        floor: Some(0.0),
        ceiling: Some(6.0),
        origin: Some(-0.5),
        knots: vec![0.0, 1.0, 2.5, 6.0],
        ..Definition::default()
    };
    let grid = |kind: usize| {
        let mut grid = fine_grid(6, MEANS[kind], |x| definition.h(&RISES, x));
        let (_, heap) = grid.pop().unwrap();
        grid.last_mut().unwrap().1 += heap;
        grid
    };
    check_recorded(&definition, [between(2.5005, 5.0), between(f64::NEG_INFINITY, 1.5)], &grid);
}

/// A normal conditional around `4 + MEAN`, with no mass to speak of outside 0 to 8.
fn normal_case<'a>(factor: Submodel, factors: &'a dyn Fn(f64, f64) -> f64) -> Case<'a> {
    let conditional =
        submodel(json!({"type": "gaussian"}), TARGET, json!([1.0, column(MEAN)]), &[4.0, 1.0], 0.49);
    Case {
        submodels: vec![conditional, factor],
        support: json!({"type": "interval", "bounds": [0.0005, null]}),
        limits: None,
        conditional: &|kind| fine_grid(8, (4.0 + MEANS[kind]) / 0.7, |x| x / 0.7)[1..].to_vec(),
        factors,
    }
}

#[test]
fn a_factor_whose_response_is_a_change_from_the_target() {
    let mut factor = submodel(json!({"type": "gaussian"}), OUTCOME, json!([column(TARGET)]), &[-0.4], 0.5);
    factor.0["response"] = json!(["subtract", column(OUTCOME), column(TARGET)]);
    let factors = |y: f64, x: f64| -(y - x + 0.4 * x).powi(2);
    normal_case(factor.clone(), &factors).check();
    Case { limits: Some([between(4.0005, 5.0), between(1.0005, 3.0)]), ..normal_case(factor, &factors) }
        .check();
}

#[test]
fn a_factor_whose_response_is_a_ratio_to_the_target() {
    let mut factor =
        submodel(json!({"type": "gaussian"}), OUTCOME, json!([1.0, column(TARGET)]), &[0.9, -0.1], 0.04);
    factor.0["response"] = json!(["divide", column(OUTCOME), column(TARGET)]);
    factor.0["log_jacobian"] = json!(["log", ["abs", ["divide", 1.0, column(TARGET)]]]);
    // The outcome is then normal, with the target as a factor of its mean and its standard deviation.
    let factors = |y: f64, x: f64| -((y - x * (0.9 - 0.1 * x)) / (0.2 * x)).powi(2) / 2.0 - x.ln();
    let case = normal_case(factor, &factors);
    let draws = case.check();
    let without_jacobian = case.exact(1, &|y, x| factors(y, x) + x.ln());
    assert!(without_jacobian.errors(&of_kind(&draws, 1)) > ALLOWED);
}

#[test]
fn a_flexible_factor_is_absorbed_or_tilts_the_conditional() {
    for step in [None, Some((1.0, 1.0))] {
        let floor = step.map(|_| 1.0);
        let definition = Definition { step, floor, knots: vec![1.5, 2.5, 3.5, 5.5], ..Definition::default() };
        let coefficients = [&[-3.0, 1.1], &RISES[..]].concat();
        let factor = submodel(definition.family(), OUTCOME, json!([1.0, column(TARGET)]), &coefficients, 1.0);
        let factors = |y: f64, x: f64| definition.log_likelihood(&RISES, y, 1.1 * x - 3.0);
        for limits in [None, Some([between(3.0005, 4.5), between(3.5005, f64::INFINITY)])] {
            Case { limits, ..normal_case(factor.clone(), &factors) }.check();
        }
    }
}

#[test]
fn counts_within_limits() {
    let masses = |kind: usize| {
        let mass = |count: f64| (count * (1.0 + MEANS[kind]) - libm::lgamma(count + 1.0)).exp();
        (0..40).map(f64::from).map(|count| (count, mass(count))).collect()
    };
    let case = Case {
        submodels: vec![
            submodel(json!({"type": "poisson"}), TARGET, json!([1.0, column(MEAN)]), &[1.0, 1.0], 0.0),
            submodel(json!({"type": "gaussian"}), OUTCOME, json!([column(TARGET)]), &[0.7], 1.0),
        ],
        support: json!({"type": "counts"}),
        limits: Some([between(3.0, f64::INFINITY), between(f64::NEG_INFINITY, 2.0)]),
        conditional: &masses,
        factors: &|y, x| -(y - 0.7 * x).powi(2) / 2.0,
    };
    case.check();
}
