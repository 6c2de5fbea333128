//! A mixture's likelihood and observed information (Louis 1982).
//!
//! A row is in class `k` with probability `prior[k]`, a softmax of the membership model's predictors, and
//! then has density `f[k]`. A point holds the membership coefficients, each class's coefficients, then
//! any log variances. Let `s[k]` and `I[k]` be the score and information of `ln(prior[k] * f[k])`, and let
//! `E` average over classes with the weights `posterior[k]`, in proportion to `prior[k] * f[k]`.
//!
//! ```text
//! log-likelihood  sum w * ln(sum over k of prior[k] * f[k])
//! score           sum w * E s
//! information     sum w * (E I - (E s s' - E s E s'))
//! ```
//!
//! The inner bracket is the missing information. `s[k]` is some columns times a factor for each group of
//! parameters, with `slope` the derivative of `ln f[k]` in its linear predictor:
//!
//! ```text
//! membership of class a  [k = a] - prior[a]
//! class k's mean         slope
//! class k's log variance (slope² * variance - 1) / 2
//! ```
//!
//! `prior[a]` is the same in every class, so it drops out of the missing information.

use std::ops::Range;
use std::sync::LazyLock;

use crate::design::{Expr, Feature, Sample, Table};
use crate::families::data::Data;
use crate::families::{Derivatives, Family, Purpose};
use crate::numeric::add_scaled;
use crate::numeric::elementwise::{apply, softmax, sum, update};
use crate::numeric::matrix::{Block, Columns, Square};
use crate::numeric::newton::{Direction, Expansion, Maximum, maximise};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::submodel::Regression;

static ONE: LazyLock<Feature> = LazyLock::new(|| Expr::Constant(1.0).into());

/// A mixture on one sample.
pub(super) struct Likelihood<'a> {
    membership: &'a Regression,
    classes: &'a [Regression],
    purpose: Purpose,
    /// Its design is the membership features, each class's features, and a constant.
    pub data: Data<'a>,
    groups: Vec<Group>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Membership,
    Mean,
    Variance,
}

/// Parameters whose complete-data score is some columns times one factor, on the rows of one class.
struct Group {
    kind: Kind,
    class: usize,
    columns: Range<usize>,
    first: usize,
}

impl Group {
    /// Where its parameters lie in a point.
    fn places(&self) -> Range<usize> {
        self.first..self.first + self.columns.len()
    }
}

/// One block of rows. The probabilities run class by class.
struct Classified {
    prior: Vec<f64>,
    posterior: Vec<f64>,
    loglik: Vec<f64>,
    derivatives: Vec<Derivatives>,
}

impl<'a> Likelihood<'a> {
    /// On the rows of the first class's regression. For a chain it includes the priors.
    pub fn new(
        membership: &'a Regression,
        classes: &'a [Regression],
        table: &'a Table<'a>,
        weights: Option<&[f64]>,
        purpose: Purpose,
    ) -> Self {
        let (first, count) = (&classes[0], classes.len());
        let features = membership.features.iter().chain(classes.iter().flat_map(|class| &class.features));
        let mut sample = Sample::new(table, features.chain([&*ONE]), first.rows.as_ref(), weights);
        sample.keep();
        let (split, size, end) = (membership.features.len(), first.size(), sample.width());
        let gaussian = matches!(first.family, Family::Gaussian(_));
        let (mut groups, mut next) = (Vec::new(), 0);
        let mut add = |kind: Kind, class: usize, columns: Range<usize>| {
            let first = next;
            next += columns.len();
            groups.push(Group { kind, class, columns, first });
        };
        (1..count).for_each(|class| add(Kind::Membership, class, 0..split));
        (0..count).for_each(|class| add(Kind::Mean, class, split + class * size..split + (class + 1) * size));
        if gaussian {
            (0..count).for_each(|class| add(Kind::Variance, class, end - 1..end));
        }
        Self { membership, classes, purpose, groups, data: first.data_on(sample) }
    }

    /// The local maximum reached from `start`, or `None` if the likelihood is not finite there.
    pub fn maximise(&self, start: Vec<f64>) -> Option<Maximum> {
        maximise(|at| self.direction(at), start, self.purpose.tolerance())
    }

    fn variance(&self, class: usize, at: &[f64]) -> f64 {
        let group = self.groups.iter().find(|group| group.kind == Kind::Variance && group.class == class);
        group.map_or(1.0, |group| at[group.first].exp())
    }

    fn classify(&self, span: Range<usize>, x: Columns, at: &[f64]) -> Classified {
        let rows = span.len();
        let mut prior = vec![0.0; rows * self.classes.len()];
        let mut derivatives = Vec::new();
        for Group { kind, class, columns, first } in &self.groups {
            if *kind == Kind::Membership {
                add_combination(x.select(columns.clone()), &at[*first..], &mut prior[class * rows..][..rows]);
            } else if *kind == Kind::Mean {
                let (mut eta, mut of_class) =
                    (self.data.offset[span.clone()].to_vec(), Derivatives::default());
                add_combination(x.select(columns.clone()), &at[*first..], &mut eta);
                let family = &self.classes[*class].family;
                family.differentiate(
                    self.variance(*class, at),
                    &self.data.y[span.clone()],
                    &eta,
                    &mut of_class,
                );
                derivatives.push(of_class);
            }
        }
        let mut posterior = prior.clone();
        posterior
            .chunks_mut(rows)
            .zip(&derivatives)
            .for_each(|(log_joint, of_class)| add_scaled(log_joint, 1.0, &of_class.value));
        let mut loglik = softmax(&mut posterior, rows);
        add_scaled(&mut loglik, -1.0, &softmax(&mut prior, rows));
        Classified { prior, posterior, loglik, derivatives }
    }

    /// Each class's posterior probability on each row of the sample.
    pub fn memberships(&self, at: &[f64]) -> Vec<Vec<f64>> {
        let mut all = vec![Vec::new(); self.classes.len()];
        self.data.sample.each_block(|span, x| {
            let posterior = self.classify(span, x, at).posterior;
            all.iter_mut().zip(posterior.chunks(x.rows())).for_each(|(all, in_block)| all.extend(in_block));
        });
        all
    }

    /// The log-likelihood and score with the expected complete-data information, which is never indefinite,
    /// and the matrix that must be added to that for the observed information.
    fn expand(&self, at: &[f64]) -> (Expansion, Square) {
        let mut out = Expansion::zeros(at.len());
        // Sums of products of the complete-data scores: within each class, and of their means over classes.
        let (mut within, mut of_means) = (Square::zeros(at.len()), Square::zeros(at.len()));
        self.data.sample.each_block(|span, x| {
            let weights = self.data.sample.weights_in(&span);
            let rows = span.len();
            let Classified { prior, posterior, loglik, derivatives } = self.classify(span, x, at);
            let product = |a: &[f64], b: &[f64]| {
                let mut values = a[..rows].to_vec();
                update(&mut values, b, |a, b| a * b);
                values
            };
            let weighted = |values: &[f64]| product(values, weights.unwrap_or(&[]));
            out.value += sum(&weighted(&loglik));
            let (mut scores, mut means) = (Block::zeros(rows, at.len()), Block::zeros(rows, at.len()));
            for group in &self.groups {
                let (design, shares) = (x.select(group.columns.clone()), &posterior[group.class * rows..]);
                let Derivatives { slope, curvature, .. } = &derivatives[group.class];
                let (mut factor, variance) = (slope.clone(), self.variance(group.class, at));
                match group.kind {
                    Kind::Membership => factor.fill(1.0),
                    Kind::Mean => {}
                    Kind::Variance => apply(&mut factor, move |slope| (slope * slope * variance - 1.0) / 2.0),
                }
                let mut mean = product(&factor, shares);
                for j in 0..design.count() {
                    for (block, factor) in [(&mut scores, &factor), (&mut means, &mean)] {
                        block.column_mut(group.first + j).copy_from_slice(design.column(j));
                        update(block.column_mut(group.first + j), factor, |x, factor| x * factor);
                    }
                }
                let mut add_information = |other: usize, curvature: &[f64]| {
                    let corner = (group.first, other);
                    add_gram(design, Some(&weighted(curvature)), design, &mut out.information, corner);
                };
                match group.kind {
                    Kind::Membership => {
                        let before = &prior[group.class * rows..][..rows];
                        for other in &self.groups[..group.class] {
                            let (mut rest, same) =
                                (prior[other.class * rows..][..rows].to_vec(), other.class == group.class);
                            apply(&mut rest, move |share| f64::from(u8::from(same)) - share);
                            add_information(other.first, &product(before, &rest));
                        }
                        add_scaled(&mut mean, -1.0, before);
                    }
                    Kind::Mean => add_information(group.first, &product(shares, curvature)),
                    Kind::Variance => add_information(group.first, &product(shares, &vec![0.5; rows])),
                }
                add_cross(design, &weighted(&mean), &mut out.gradient[group.first..]);
            }
            add_gram(means.view(), weights, means.view(), &mut of_means, (0, 0));
            for (a, b) in self.pairs_within_classes() {
                let (shares, corner) = (weighted(&posterior[a.class * rows..]), (a.first, b.first));
                add_gram(
                    scores.view().select(a.places()),
                    Some(&shares),
                    scores.view().select(b.places()),
                    &mut within,
                    corner,
                );
            }
        });
        let mut correction = of_means;
        add_scaled(correction.values_mut(), -1.0, within.values());
        // A log variance's second derivatives differ from their expectations by the class's scores.
        for (a, b) in self.pairs_within_classes() {
            if a.kind == Kind::Variance && b.kind != Kind::Membership {
                b.places().for_each(|place| correction[(a.first, place)] += out.gradient[place]);
            }
        }
        (out, correction)
    }

    /// Each group with itself, and with the earlier ones of its class.
    fn pairs_within_classes(&self) -> impl Iterator<Item = (&Group, &Group)> {
        let pairs =
            self.groups.iter().enumerate().flat_map(|(k, a)| self.groups[..=k].iter().map(move |b| (a, b)));
        pairs.filter(|(a, b)| a.class == b.class)
    }

    /// Cauchy priors on coefficients, but flat ones on a Gaussian class's. Its variance gets one imaginary
    /// observation, whose squared residual is the `guess`.
    fn add_priors(&self, at: &[f64], out: &mut Expansion) {
        self.membership.add_prior(at, 0, out);
        for group in self.groups.iter().filter(|group| group.kind != Kind::Membership) {
            let (class, j) = (&self.classes[group.class], group.first);
            let Family::Gaussian(gaussian) = class.family else {
                class.add_prior(at, j, out);
                continue;
            };
            if let (Kind::Variance, Some(guess)) = (group.kind, gaussian.prior_variance) {
                let ratio = guess * (-at[j]).exp() / 2.0;
                out.value -= at[j] / 2.0 + ratio;
                out.gradient[j] += ratio - 0.5;
                out.information[(j, j)] += ratio;
            }
        }
    }

    /// Newton's step, or as near to it from EM's as keeps the information positive definite.
    fn direction(&self, at: &[f64]) -> Option<Direction> {
        let (mut expected, correction) = self.expand(at);
        if self.purpose == Purpose::Chain {
            self.add_priors(at, &mut expected);
        }
        [1.0, 0.99, 0.9, 0.7, 0.4, 0.0].into_iter().find_map(|share| {
            let mut blend = expected.clone();
            add_scaled(blend.information.values_mut(), share, correction.values());
            let direction = blend.direction(self.data.sample.total_weight())?;
            (direction.factor.semidefinite || share == 0.0)
                .then_some(Direction { safeguarded: share < 1.0, ..direction })
        })
    }
}

#[cfg(test)]
mod tests;
