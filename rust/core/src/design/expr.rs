//! Arithmetic on columns. Every operation, comparisons too, gives NaN for a gap.

use std::sync::Arc;

use serde::Deserialize;

use super::table::{Points, Table};
use crate::numeric::elementwise::{apply, exp, ln, update};

/// Written as a number, or as a list of an operation and its arguments.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(untagged)]
pub enum Expr {
    Constant(f64),
    Read(Reading, usize),
    Unary(Unary, Box<Expr>),
    Binary(Binary, Box<Expr>, Box<Expr>),
    Curve(Curve, Box<Expr>),
    /// An expression in which each of some columns, in turn, is replaced by its definition.
    #[serde(skip)]
    Given(Vec<(usize, Arc<Expr>)>, Box<Expr>),
}

/// What is read of a column.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Reading {
    Column,
    /// One where the column was not observed, whatever has been imputed since.
    Missing,
}

/// A function of one value.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Unary {
    Log,
    Log1p,
    Exp,
    Sqrt,
    Abs,
    Round,
}

/// A function of two values. A comparison gives one or zero.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Equal,
    Less,
}

/// A piecewise polynomial: one column of a spline or of an orthogonal polynomial.
#[derive(Clone, Debug, Deserialize, PartialEq)]
pub struct Curve {
    /// Where each piece starts. The first piece also covers everything to its left.
    starts: Vec<f64>,
    /// Coefficients in the distance from the piece's start, highest power first.
    pieces: Vec<Vec<f64>>,
}

impl Curve {
    fn at(&self, x: f64) -> f64 {
        let piece = self.starts[1..].partition_point(|&start| start <= x);
        let distance = x - self.starts[piece];
        self.pieces[piece].iter().fold(0.0, |total, coefficient| total * distance + coefficient)
    }
}

#[inline(always)]
fn truth(holds: bool, a: f64, b: f64) -> f64 {
    let value = if holds { 1.0 } else { 0.0 };
    if a.is_nan() | b.is_nan() { f64::NAN } else { value }
}

impl Expr {
    /// The expression that reads a column's current values.
    pub fn column(column: usize) -> Self {
        Self::Read(Reading::Column, column)
    }

    /// Its value at each point.
    pub fn values(&self, at: &Points) -> Vec<f64> {
        let mut values = vec![0.0; at.count()];
        self.evaluate(at, &mut values);
        values
    }

    /// Writes its value at each point to `out`.
    pub fn evaluate(&self, at: &Points, out: &mut [f64]) {
        match self {
            Self::Constant(value) => out.fill(*value),
            Self::Read(Reading::Column, column) => at.read(*column, out, |x| x),
            Self::Read(Reading::Missing, column) => {
                at.rows.read(at.table.observed(*column), out, |x| f64::from(u8::from(x.is_nan())));
            }
            Self::Unary(operation, argument) => {
                argument.evaluate(at, out);
                match operation {
                    Unary::Log => ln(out),
                    Unary::Log1p => apply(out, f64::ln_1p),
                    Unary::Exp => exp(out),
                    Unary::Sqrt => apply(out, f64::sqrt),
                    Unary::Abs => apply(out, f64::abs),
                    Unary::Round => apply(out, f64::round_ties_even),
                }
            }
            // A column is read as it is combined, and so needs no room of its own.
            Self::Binary(Binary::Multiply, left, right)
                if matches!(**left, Self::Read(Reading::Column, _)) =>
            {
                right.evaluate(at, out);
                left.combine(at, out, |a, b| a * b);
            }
            Self::Binary(operation, left, right) => {
                left.evaluate(at, out);
                match operation {
                    Binary::Add => right.combine(at, out, |a, b| a + b),
                    Binary::Subtract => right.combine(at, out, |a, b| a - b),
                    Binary::Multiply => right.combine(at, out, |a, b| a * b),
                    Binary::Divide => right.combine(at, out, |a, b| a / b),
                    Binary::Power if **right == Self::Constant(2.0) => apply(out, |a| a * a),
                    Binary::Power if **right == Self::Constant(3.0) => apply(out, |a| a * a * a),
                    Binary::Power => right.combine(at, out, f64::powf),
                    Binary::Equal => right.combine(at, out, |a, b| truth(a == b, a, b)),
                    Binary::Less => right.combine(at, out, |a, b| truth(a < b, a, b)),
                }
            }
            Self::Curve(curve, argument) => {
                argument.evaluate(at, out);
                out.iter_mut().for_each(|x| *x = curve.at(*x));
            }
            Self::Given(definitions, body) => {
                let mut trial = at.trial.to_vec();
                for (column, definition) in definitions {
                    let values = definition.values(&Points { trial: &trial, ..at.clone() });
                    trial.push((*column, values));
                }
                body.evaluate(&Points { trial: &trial, ..at.clone() }, out);
            }
        }
    }

    /// The column and the code, if this marks one level of a column.
    fn as_level(&self) -> Option<(usize, f64)> {
        let Self::Binary(Binary::Equal, left, right) = self else { return None };
        match (&**left, &**right) {
            (&Self::Read(Reading::Column, column), &Self::Constant(level)) => Some((column, level)),
            _ => None,
        }
    }

    /// Writes `operation` of its values, in a single pass for a column or one of its levels.
    #[inline(always)]
    pub fn evaluate_then(&self, at: &Points, out: &mut [f64], operation: impl Fn(f64) -> f64) {
        match (self, self.as_level()) {
            (_, Some((column, level))) => {
                at.read(column, out, move |x| operation(truth(x == level, x, level)))
            }
            (&Self::Read(Reading::Column, column), _) => at.read(column, out, operation),
            (&Self::Constant(value), _) => out.fill(operation(value)),
            _ => {
                self.evaluate(at, out);
                apply(out, operation);
            }
        }
    }

    /// Replaces each of `out` by `operation` of it and this expression's value, likewise in a single pass.
    #[inline(always)]
    pub fn combine(&self, at: &Points, out: &mut [f64], operation: impl Fn(f64, f64) -> f64) {
        match (self, self.as_level()) {
            (_, Some((column, level))) => {
                at.combine(column, out, move |old, x| operation(old, truth(x == level, x, level)));
            }
            (&Self::Read(Reading::Column, column), _) => at.combine(column, out, operation),
            (&Self::Constant(value), _) => apply(out, move |old| operation(old, value)),
            _ => update(out, &self.values(at), operation),
        }
    }

    /// Whether no sweep changes it: it reads only columns without gaps, and those that a chain `holds`.
    pub fn is_settled(&self, table: &Table, holds: &[usize]) -> bool {
        match self {
            Self::Constant(_) | Self::Read(Reading::Missing, _) => true,
            Self::Read(Reading::Column, column) => {
                holds.contains(column) || !table.observed(*column).iter().any(|x| x.is_nan())
            }
            Self::Unary(_, argument) | Self::Curve(_, argument) => argument.is_settled(table, holds),
            Self::Binary(_, a, b) => a.is_settled(table, holds) && b.is_settled(table, holds),
            Self::Given(definitions, body) => {
                body.is_settled(table, holds)
                    && definitions.iter().all(|(_, expr)| expr.is_settled(table, holds))
            }
        }
    }

    /// Whether this is a column or its logarithm, either of which can take any real value.
    pub fn is_unbounded_scale(&self) -> bool {
        match self {
            Self::Unary(Unary::Log | Unary::Log1p, argument) => matches!(**argument, Self::Read(..)),
            _ => matches!(self, Self::Read(..)),
        }
    }

    /// Whether its value depends on what is imputed in any of these columns.
    pub fn mentions(&self, columns: &[usize]) -> bool {
        self.degree(columns, &[]) > 0
    }

    /// 0 if this does not depend on `columns`, 1 if it is affine in `atoms`, and otherwise more. It reads
    /// only the expression's form, so it may overstate, which costs speed and never exactness.
    pub fn degree(&self, columns: &[usize], atoms: &[Self]) -> u32 {
        self.degree_given(columns, atoms, &[])
    }

    /// `defined` has the columns that were replaced, with their definitions' degrees. The last for a
    /// column counts, as it does for values.
    fn degree_given(&self, columns: &[usize], atoms: &[Self], defined: &[(usize, u32)]) -> u32 {
        if atoms.contains(self) && !defined.iter().any(|&(column, _)| self.mentions(&[column])) {
            return 1;
        }
        let degree = |part: &Self| part.degree_given(columns, atoms, defined);
        let curved = |degree: u32| if degree > 0 { 2 } else { 0 };
        match self {
            Self::Constant(_) | Self::Read(Reading::Missing, _) => 0,
            Self::Read(Reading::Column, column) => match defined.iter().rfind(|(other, _)| other == column) {
                Some(&(_, degree)) => degree,
                None => curved(columns.contains(column).into()),
            },
            Self::Given(definitions, body) => {
                let mut defined = defined.to_vec();
                for (column, definition) in definitions {
                    defined.push((*column, definition.degree_given(columns, atoms, &defined).min(2)));
                }
                body.degree_given(columns, atoms, &defined)
            }
            Self::Unary(_, argument) | Self::Curve(_, argument) => curved(degree(argument)),
            Self::Binary(Binary::Add | Binary::Subtract, a, b) => degree(a).max(degree(b)),
            Self::Binary(Binary::Multiply, a, b) => degree(a) + degree(b),
            Self::Binary(Binary::Divide, a, b) => degree(a) + curved(degree(b)),
            Self::Binary(_, a, b) => curved(degree(a) + degree(b)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_affine_expressions_have_degree_one() {
        let degree = |text: &str, atom: &str| {
            let parse = |text: &str| {
                let text = text.replace('X', r#"["column",0]"#).replace('Z', r#"["column",1]"#);
                serde_json::from_str::<Expr>(&text).unwrap()
            };
            parse(text).degree(&[0], &[parse(atom)])
        };
        assert_eq!(degree(r#"["log",Z]"#, "X"), 0);
        assert_eq!(degree(r#"["divide",["multiply",X,["exp",Z]],Z]"#, "X"), 1);
        assert_eq!(degree(r#"["multiply",["log",X],Z]"#, r#"["log",X]"#), 1);
        for curved in [r#"["multiply",X,X]"#, r#"["divide",1,X]"#, r#"["less",X,2]"#, r#"["abs",X]"#] {
            assert!(degree(curved, "X") > 1, "{curved}");
        }
        assert!(degree("X", r#"["log",X]"#) > 1);
    }
}
