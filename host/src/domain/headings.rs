//! Which bins the labels along one side of a table name.

use super::binning::Bins;
use super::{Column, MISSING};
use crate::error::{Error, Result, quoted};

impl Column {
    /// The bin that each of a file's headings names, where that is not the file's own order.
    /// Headings that say nothing about the bins leave the order alone.
    pub(crate) fn order_of(&self, headings: &[String]) -> Result<Option<Vec<usize>>> {
        if headings.len() != self.size() as usize {
            return Ok(None);
        }
        let bin = |heading: &String| {
            if heading == MISSING { self.bin_blank() } else { self.bin_text(heading, false) }
        };
        let bins: Vec<_> = headings.iter().map(|heading| bin(heading).map(|bin| bin as usize)).collect();
        let mut seen = vec![false; bins.len()];
        let Some(stray) =
            bins.iter().position(|bin| bin.is_none_or(|bin| std::mem::replace(&mut seen[bin], true)))
        else {
            return Ok((!bins.is_sorted()).then(|| bins.into_iter().flatten().collect()));
        };
        if bins.iter().flatten().is_sorted() && !self.has_label_out_of_place(&bins) {
            return Ok(None);
        }
        let cause = format!(
            "the labels are not in the bins' order, and {} names no bin of its own",
            quoted(&headings[stray])
        );
        Err(Error::input(cause).with_fix(format!("make each label {}", self.describe())))
    }

    /// Numbers may be counted from 1, or name a bin by its right edge. A label has no such excuse.
    fn has_label_out_of_place(&self, bins: &[Option<usize>]) -> bool {
        matches!(self.bins, Bins::Labels(_))
            && bins.iter().enumerate().any(|(at, bin)| bin.is_some_and(|bin| bin != at))
    }
}
