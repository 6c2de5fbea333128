//! The step that imputes several columns from one multivariate normal model.
//!
//! Each column is coded as one or more coordinates of a normal vector. A step rebuilds those coordinates
//! from the table and its memory, runs one sweep of [`gibbs`], and turns them back into values. Rounding
//! changes only what the table shows: the unrounded coordinates stay in the memory, so the chain is
//! exactly that of the normal model.

mod effects;
mod gibbs;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::design::{Expr, Feature, Groups, Points, Sample, Table};
use crate::numeric::elementwise::sum;
use crate::numeric::normal::quantile;
use crate::numeric::random::{Stream, exponential};
use gibbs::{Gibbs, Latents, Pattern, State};

/// The columns of the model, and their complete predictors.
#[derive(Clone, Debug, Deserialize)]
pub struct Joint {
    variables: Vec<Variable>,
    /// Complete, with the intercept first.
    predictors: Vec<Feature>,
    /// Codes of the sets that share a random effect.
    sets: Option<usize>,
    #[serde(skip)]
    gibbs: Gibbs,
}

#[derive(Clone, Debug, Deserialize)]
struct Variable {
    column: usize,
    coding: Coding,
    /// Its coordinates in the normal vector: a transformation of it, or an indicator of each level but the first.
    features: Vec<Feature>,
    #[serde(skip)]
    gaps: Vec<u32>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Coding {
    /// Gives the column from its coordinate, read as the column.
    Continuous { inverse: Expr },
    /// The indicators are normal, and are rounded adaptively to these values (Bernaards et al. 2007).
    Rounded { levels: Vec<f64> },
    /// The value is the first if all its latent coordinates are negative, and otherwise that of the largest.
    Thresholded { levels: Vec<f64> },
}

impl Joint {
    /// Standardises the coordinates, and groups the rows by which of them they lack.
    pub fn prepare(&mut self, table: &Table) {
        let observed = table.as_observed();
        self.predictors[1..].iter_mut().for_each(|feature| feature.standardise(&table.all(), true));
        let (mut latents, mut size) = (Vec::new(), 0);
        let mut missing = vec![Vec::new(); table.rows()];
        for variable in &mut self.variables {
            let coordinates = size..size + variable.features.len();
            size = coordinates.end;
            variable.gaps = table.gaps(variable.column);
            variable.gaps.iter().for_each(|&row| missing[row as usize].extend(coordinates.clone()));
            if let Coding::Thresholded { levels: values } = &variable.coding {
                let level = |value: &f64| values.iter().position(|level| level == value);
                latents.push(Latents::new(coordinates, table.observed(variable.column).iter().map(level)));
            } else {
                variable.features.iter_mut().for_each(|feature| feature.standardise(&observed.all(), true));
            }
        }
        let mut rows = BTreeMap::<Vec<usize>, Vec<u32>>::new();
        for (row, coordinates) in (0..).zip(missing).filter(|(_, coordinates)| !coordinates.is_empty()) {
            rows.entry(coordinates).or_default().push(row);
        }
        let patterns = rows.into_iter().map(|(missing, rows)| Pattern { missing, rows }).collect();
        let mut design = Vec::new();
        Sample::new(table, &self.predictors, None, None).each_block(|_, x| design.push(x.to_block()));
        let sets =
            self.sets.map(|codes| Groups::by_code((0..table.rows() as u32).collect(), table.observed(codes)));
        self.gibbs = Gibbs::new(size, design, sets, latents, patterns);
    }

    /// Redraws the columns' gaps. `memory` holds a summary for the trace, the sets' effects, and the
    /// coordinates that no cell holds.
    pub fn run(&self, table: &mut Table, memory: &mut Vec<f64>, stream: &mut Stream) {
        let mut state = self.restore(table, memory, stream);
        let parameters = self.gibbs.sweep(&mut state, stream);
        *memory = self.gibbs.summary(&parameters);
        memory.extend(state.effects.concat());
        let mut rest = &state.y[..];
        for variable in &self.variables {
            let coordinates =
                rest.split_off(..variable.features.len()).expect("a coordinate for each feature");
            table.write(variable.column, &variable.gaps, &variable.values(coordinates, table));
            for coordinate in coordinates {
                match variable.coding {
                    Coding::Continuous { .. } => {}
                    Coding::Rounded { .. } => {
                        memory.extend(variable.gaps.iter().map(|&row| coordinate[row as usize]))
                    }
                    Coding::Thresholded { .. } => memory.extend(coordinate),
                }
            }
        }
    }

    /// The state that the last sweep left, or a random start if the memory is empty.
    fn restore(&self, table: &Table, memory: &[f64], stream: &mut Stream) -> State {
        let mut kept = memory.get(self.gibbs.summary_size()..).unwrap_or(&[]);
        let mut take = |count: usize| kept.split_off(..count).filter(|_| !memory.is_empty());
        let sets = self.gibbs.sets.count();
        // Effects of zero would hold their covariance near zero for many sweeps.
        let mut spread = || (0..sets).map(|_| (exponential(stream) - exponential(stream)) / 4.0).collect();
        let effects =
            (0..self.gibbs.size).map(|_| take(sets).map_or_else(&mut spread, <[f64]>::to_vec)).collect();
        let mut y = Vec::new();
        for (variable, feature) in
            self.variables.iter().flat_map(|one| one.features.iter().map(move |f| (one, f)))
        {
            let latent = matches!(variable.coding, Coding::Thresholded { .. });
            if let Some(kept) = latent.then(|| take(table.rows())).flatten() {
                y.push(kept.to_vec());
                continue;
            }
            let mut values = vec![0.0; table.rows()];
            feature.evaluate(&table.all(), &mut values);
            if latent {
                values.iter_mut().for_each(|value| *value = (2.0 * *value - 1.0) * exponential(stream));
            } else if let Coding::Rounded { .. } = variable.coding {
                let kept = take(variable.gaps.len()).unwrap_or(&[]);
                variable.gaps.iter().zip(kept).for_each(|(&row, value)| values[row as usize] = *value);
            }
            y.push(values);
        }
        State { y, effects }
    }
}

impl Variable {
    /// The column's values in its gaps.
    fn values(&self, coordinates: &[Vec<f64>], table: &Table) -> Vec<f64> {
        let raw = |k: usize, row: u32| {
            self.features[k].centre + self.features[k].scale * coordinates[k][row as usize]
        };
        let (levels, threshold) = match &self.coding {
            Coding::Continuous { inverse } => {
                let trial = [(self.column, self.gaps.iter().map(|&row| raw(0, row)).collect())];
                return inverse.values(&Points { trial: &trial, ..table.at(&self.gaps) });
            }
            Coding::Thresholded { levels } => (levels, 0.0),
            Coding::Rounded { levels } if levels.len() > 2 => (levels, 0.5),
            Coding::Rounded { levels } => {
                let (feature, rows) = (&self.features[0], table.rows() as f64);
                let share = (feature.centre + feature.scale * sum(&coordinates[0]) / rows)
                    .clamp(0.5 / rows, 1.0 - 0.5 / rows);
                (levels, share - quantile(share) * (share * (1.0 - share)).sqrt())
            }
        };
        let level = |&row: &u32| {
            let higher =
                |best: (usize, f64), k: usize| if raw(k, row) > best.1 { (k + 1, raw(k, row)) } else { best };
            levels[(0..coordinates.len()).fold((0, threshold), higher).0]
        };
        self.gaps.iter().map(level).collect()
    }
}
