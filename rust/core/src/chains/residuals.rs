//! What a submodel leaves unexplained in one completed data set, in a form that is alike for all families.

use crate::design::Table;
use crate::error::Result;
use crate::families::{Family, Transformation};
use crate::numeric::random::Stream;
use crate::numeric::{add_scaled, gather};
use crate::submodel::Regression;

/// The step of the differences, in a linear predictor.
const STEP: f64 = 1e-3;

/// Each list is by feature or linear predictor, and then by row.
pub struct Residuals {
    pub rows: Vec<u32>,
    pub features: Vec<f64>,
    pub eta: Vec<f64>,
    /// The log-density's slope in the linear predictor. Under the model it has a mean of zero,
    pub scores: Vec<f64>,
    /// and a variance that is the mean of this, its downward curvature.
    pub information: Vec<f64>,
    pub responses: Vec<f64>,
    /// The parameters that follow the coefficients, such as thresholds or an overdispersion.
    pub shapes: Vec<f64>,
}

impl Residuals {
    /// At the submodel's estimate, on at most about `most` evenly spaced rows.
    pub fn new(model: &Regression, table: &Table, most: usize, stream: &mut Stream) -> Result<Self> {
        let (parameters, all) = (model.mode(table, None, stream)?, model.rows_now(table));
        let count = all.len().min(most);
        let rows: Vec<u32> = (0..count).map(|place| all[place * all.len() / count]).collect();
        let at = table.at(&rows);
        let ((y, trials), eta) =
            (model.responses(&at), model.linear_predictor(&parameters.coefficients, &at));
        let features = model.features.iter().flat_map(|feature| feature.expr.values(&at)).collect();

        let (mut scores, mut information) = (Vec::new(), Vec::new());
        match &model.family {
            Family::Flexible(scale) => {
                scores = Transformation::new(scale, &parameters.coefficients).draw_given(&y, &eta, stream);
                add_scaled(&mut scores, -1.0, &eta);
                information = vec![1.0; count];
            }
            family if family.is_log_concave() => {
                let mut eta = eta.clone();
                if !parameters.log_hazard.is_empty() {
                    add_scaled(&mut eta, 1.0, &gather(&parameters.log_hazard, &rows));
                }
                let each = family.derivatives(&parameters, &y, &eta);
                (scores, information) = (each.slope, each.curvature);
            }
            family => {
                let here = family.log_density(&parameters, &y, &eta);
                for predictor in 0..family.predictors() {
                    let [below, above] = [-STEP, STEP].map(|step| {
                        let mut moved = eta.clone();
                        moved[predictor * count..][..count].iter_mut().for_each(|eta| *eta += step);
                        family.log_density(&parameters, &y, &moved)
                    });
                    for ((below, above), here) in below.iter().zip(&above).zip(&here) {
                        scores.push((above - below) / (2.0 * STEP));
                        information.push((2.0 * here - above - below) / (STEP * STEP));
                    }
                }
            }
        }
        for (row, trials) in trials.into_iter().enumerate() {
            (scores[row], information[row]) = (scores[row] * trials, information[row] * trials);
        }
        let shapes = parameters.coefficients[model.features.len() * model.family.predictors()..].to_vec();
        Ok(Self { rows, features, eta, scores, information, responses: y, shapes })
    }
}
