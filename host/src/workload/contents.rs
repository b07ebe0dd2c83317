//! What a publication says of its tables, beyond their queries. A saved plan keeps it.

use serde::{Deserialize, Serialize};

use super::Labels;
use super::file_names::FileNames;
use crate::error::{Result, wrong};

/// No count comes near it, and its weight is the least that the planners take.
const WIDEST_MARGIN: f64 = 1e15;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub title: Option<String>,
    /// One for each term.
    pub tables: Vec<NamedTable>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct NamedTable {
    /// Also its file's name, without the extension.
    pub name: String,
    /// The most that half the width of any of its 95% intervals may be.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub margin: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub quantiles: Vec<f64>,
    /// Whether its sums are also given as means.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_means: bool,
}

impl NamedTable {
    pub fn check_numbers(&self) -> Result<()> {
        if let Some(margin) = self.margin.filter(|&margin| !(margin > 0.0 && margin <= WIDEST_MARGIN)) {
            let cause =
                format!("the margin {margin:?} is not a positive number of at most {WIDEST_MARGIN:e}");
            return Err(wrong(cause, "give it in the answers' own units, such as 20"));
        }
        check_levels(&self.quantiles)
    }
}

impl Contents {
    /// A plan may come from a stranger, who must not choose where its files go.
    pub(super) fn check(&self, labels: &Labels) -> Result<()> {
        if self.tables.len() != labels.terms().len() {
            return Err(wrong("the plan does not name each of its tables", "make it again"));
        }
        let mut names = FileNames::default();
        self.tables.iter().zip(labels.terms()).try_for_each(|(table, factors)| {
            table.check_numbers()?;
            names.claim(&table.name, factors)
        })
    }
}

pub(crate) fn check_levels(levels: &[f64]) -> Result<()> {
    match levels.iter().find(|&&level| !(level > 0.0 && level < 1.0)) {
        Some(level) => {
            Err(wrong(format!("the quantile {level} is not between 0 and 1"), "write 0.5 for the median"))
        }
        None => Ok(()),
    }
}

impl Labels {
    pub(crate) fn table(&self, term: usize) -> Option<&NamedTable> {
        self.contents()?.tables.get(term)
    }

    /// What a publication calls a term, or else its workload.
    pub(crate) fn table_name(&self, term: usize) -> String {
        self.table(term).map_or_else(|| self.term_name(term), |table| table.name.clone())
    }

    pub(crate) fn margin(&self, term: usize) -> Option<f64> {
        self.table(term)?.margin
    }

    pub(crate) fn has_margins(&self) -> bool {
        (0..self.terms().len()).any(|term| self.margin(term).is_some())
    }
}
