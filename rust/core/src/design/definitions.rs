//! Columns that submodels read as expressions in other columns.
//!
//! Pasting each definition into the next would double an expression at every link of a chain of
//! them. Here an expression is wrapped in the definitions that it needs, and each is evaluated once.

use std::sync::Arc;

use serde::Deserialize;

use super::expr::Expr;

/// Each column with its definition. That reads the earlier definitions, and otherwise the stored values.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(from = "Vec<(usize, Expr)>")]
pub struct Definitions(Vec<(usize, Arc<Expr>)>);

impl From<Vec<(usize, Expr)>> for Definitions {
    fn from(definitions: Vec<(usize, Expr)>) -> Self {
        Self(definitions.into_iter().map(|(column, expr)| (column, Arc::new(expr))).collect())
    }
}

impl Definitions {
    /// Makes `expr` read each defined column through its definition. One that reads none is left alone.
    pub fn apply(&self, expr: &mut Expr) {
        let mut needed: Vec<(usize, Arc<Expr>)> = Vec::new();
        for (column, definition) in self.0.iter().rev() {
            if expr.mentions(&[*column]) || needed.iter().any(|(_, later)| later.mentions(&[*column])) {
                needed.insert(0, (*column, Arc::clone(definition)));
            }
        }
        if !needed.is_empty() {
            *expr = Expr::Given(needed, Box::new(expr.clone()));
        }
    }
}
