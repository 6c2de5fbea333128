//! A mixture's likelihood and observed information (Louis 1982).
//!
//! A point holds the membership coefficients, each class's coefficients, then any log variances.

use std::ops::Range;
use std::sync::LazyLock;

use crate::design::{Expr, Feature, Sample, Table};
use crate::families::data::Data;
use crate::families::{Derivatives, Family, Purpose, Regression};
use crate::numeric::add_scaled;
use crate::numeric::elementwise::{apply, softmax, sum, update};
use crate::numeric::matrix::{Block, Columns, Square};
use crate::numeric::newton::{Direction, Expansion, Maximum, maximise};
use crate::numeric::products::{add_combination, add_cross, add_gram};

static ONE: LazyLock<Feature> = LazyLock::new(|| Expr::Constant(1.0).into());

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
        let gaussian = matches!(first.family, Family::Gaussian { .. });
        let spans = (1..count).map(|class| (Kind::Membership, class, 0..split));
        let spans =
            spans.chain((0..count).map(|k| (Kind::Mean, k, split + k * size..split + (k + 1) * size)));
        let spans =
            spans.chain((0..count).filter(|_| gaussian).map(|class| (Kind::Variance, class, end - 1..end)));
        let mut next = 0;
        let place = |(kind, class, columns): (Kind, usize, Range<usize>)| {
            next += columns.len();
            Group { kind, class, first: next - columns.len(), columns }
        };
        Self { membership, classes, purpose, groups: spans.map(place).collect(), data: first.data_on(sample) }
    }

    pub fn maximise(&self, start: Vec<f64>) -> Option<Maximum> {
        maximise(|at| self.direction(at), start, self.purpose.tolerance())
    }

    fn variance(&self, class: usize, at: &[f64]) -> f64 {
        let own = self.groups.iter().find(|group| group.kind == Kind::Variance && group.class == class);
        own.map_or(1.0, |group| at[group.first].exp())
    }

    fn classify(&self, span: Range<usize>, x: Columns, at: &[f64]) -> Classified {
        let rows = span.len();
        let mut prior = vec![0.0; rows * self.classes.len()];
        let mut derivatives = Vec::new();
        for Group { kind, class, columns, first } in &self.groups {
            if *kind == Kind::Membership {
                add_combination(x.select(columns.clone()), &at[*first..], &mut prior[class * rows..][..rows]);
            } else if *kind == Kind::Mean {
                let (mut eta, mut own) = (self.data.offset[span.clone()].to_vec(), Derivatives::default());
                add_combination(x.select(columns.clone()), &at[*first..], &mut eta);
                let family = &self.classes[*class].family;
                family.differentiate(self.variance(*class, at), &self.data.y[span.clone()], &eta, &mut own);
                derivatives.push(own);
            }
        }
        let mut posterior = prior.clone();
        posterior
            .chunks_mut(rows)
            .zip(&derivatives)
            .for_each(|(scores, own)| add_scaled(scores, 1.0, &own.value));
        let mut loglik = softmax(&mut posterior, rows);
        add_scaled(&mut loglik, -1.0, &softmax(&mut prior, rows));
        Classified { prior, posterior, loglik, derivatives }
    }

    /// Each class's posterior probability on each row of the sample.
    pub fn memberships(&self, at: &[f64]) -> Vec<Vec<f64>> {
        let mut all = vec![Vec::new(); self.classes.len()];
        self.data.sample.each_block(|span, x| {
            let posterior = self.classify(span, x, at).posterior;
            all.iter_mut().zip(posterior.chunks(x.rows())).for_each(|(all, own)| all.extend(own));
        });
        all
    }

    /// With the expected complete-data information, and what must be added for the observed one.
    fn expand(&self, at: &[f64]) -> (Expansion, Square) {
        let mut out = Expansion::zeros(at.len());
        // Sums of products of the complete-data scores: within each class, and of their means over classes.
        let (mut within, mut of_means) = (Square::zeros(at.len()), Square::zeros(at.len()));
        self.data.sample.each_block(|span, x| {
            let weights = self.data.sample.weights_in(&span);
            let (rows, Classified { prior, posterior, loglik, derivatives }) =
                (span.len(), self.classify(span, x, at));
            let product = |a: &[f64], b: &[f64]| {
                let mut values = a[..rows].to_vec();
                update(&mut values, b, |a, b| a * b);
                values
            };
            let weighted = |values: &[f64]| product(values, weights.unwrap_or(&[]));
            out.value += sum(&weighted(&loglik));
            let (mut scores, mut means) = (Block::zeros(rows, at.len()), Block::zeros(rows, at.len()));
            for group in &self.groups {
                let (own, shares) = (x.select(group.columns.clone()), &posterior[group.class * rows..]);
                let Derivatives { slope, curvature, .. } = &derivatives[group.class];
                let (mut factor, variance) = (slope.clone(), self.variance(group.class, at));
                match group.kind {
                    Kind::Membership => factor.fill(1.0),
                    Kind::Mean => {}
                    Kind::Variance => apply(&mut factor, move |slope| (slope * slope * variance - 1.0) / 2.0),
                }
                let mut mean = product(&factor, shares);
                for j in 0..own.count() {
                    for (block, factor) in [(&mut scores, &factor), (&mut means, &mean)] {
                        block.column_mut(group.first + j).copy_from_slice(own.column(j));
                        update(block.column_mut(group.first + j), factor, |x, factor| x * factor);
                    }
                }
                let mut expect = |other: usize, curvature: &[f64]| {
                    add_gram(
                        own,
                        Some(&weighted(curvature)),
                        own,
                        &mut out.information,
                        (group.first, other),
                    );
                };
                match group.kind {
                    Kind::Membership => {
                        let before = &prior[group.class * rows..][..rows];
                        for other in &self.groups[..group.class] {
                            let (mut rest, same) =
                                (prior[other.class * rows..][..rows].to_vec(), other.class == group.class);
                            apply(&mut rest, move |share| f64::from(u8::from(same)) - share);
                            expect(other.first, &product(before, &rest));
                        }
                        add_scaled(&mut mean, -1.0, before);
                    }
                    Kind::Mean => expect(group.first, &product(shares, curvature)),
                    Kind::Variance => expect(group.first, &product(shares, &vec![0.5; rows])),
                }
                add_cross(own, &weighted(&mean), &mut out.gradient[group.first..]);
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
        // A log variance's second derivatives differ from their expectations by the class's own scores.
        for (a, b) in self
            .pairs_within_classes()
            .filter(|(a, b)| a.kind == Kind::Variance && b.kind != Kind::Membership)
        {
            b.places().for_each(|place| correction[(a.first, place)] += out.gradient[place]);
        }
        (out, correction)
    }

    /// Each group with itself, and with the earlier ones of its class.
    fn pairs_within_classes(&self) -> impl Iterator<Item = (&Group, &Group)> {
        let pairs =
            self.groups.iter().enumerate().flat_map(|(k, a)| self.groups[..=k].iter().map(move |b| (a, b)));
        pairs.filter(|(a, b)| a.class == b.class)
    }

    fn add_priors(&self, at: &[f64], out: &mut Expansion) {
        self.membership.add_prior(at, 0, out);
        for group in &self.groups {
            let (class, j) = (&self.classes[group.class], group.first);
            match (group.kind, &class.family) {
                (Kind::Variance, Family::Gaussian { prior_variance: Some(guess) }) => {
                    let ratio = guess * (-at[j]).exp() / 2.0;
                    out.value -= at[j] / 2.0 + ratio;
                    out.gradient[j] += ratio - 0.5;
                    out.information[(j, j)] += ratio;
                }
                (Kind::Mean, Family::Binomial | Family::Poisson) => class.add_prior(at, j, out),
                _ => {}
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
