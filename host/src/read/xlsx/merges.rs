//! TRUSTED: a cell that is merged with those below it is the value of each of their rows, though only the first holds it.

use std::collections::BTreeMap;

use calamine::Dimensions;

use super::sheet::{Cell, Row};

/// Each row gets a copy, so longer text is not handed down. No label is that long.
const LONGEST: usize = 1024;

pub(super) struct Merges<'a> {
    /// Those that have not begun, the next one last.
    ahead: Vec<Dimensions>,
    /// For each column in one: the number of its last row, and its value.
    open: BTreeMap<usize, (u64, Cell<'a>)>,
}

impl<'a> Merges<'a> {
    pub fn new(mut ahead: Vec<Dimensions>) -> Self {
        ahead.sort_unstable_by_key(|merge| std::cmp::Reverse(merge.start.0));
        Self { ahead, open: BTreeMap::new() }
    }

    /// Takes the rows in order.
    pub fn fill(&mut self, mut row: Row<'a>) -> Row<'a> {
        self.open.retain(|_, (last, _)| row.number <= *last);
        for (&column, (_, cell)) in &self.open {
            match row.cells.binary_search_by_key(&column, |&(own, _)| own) {
                Ok(hidden) => row.cells[hidden].1 = cell.clone(),
                Err(place) => row.cells.insert(place, (column, cell.clone())),
            }
        }
        while let Some(Dimensions { start, end }) =
            self.ahead.pop_if(|merge| u64::from(merge.start.0) < row.number)
        {
            let column = start.1 as usize;
            let is_short = |cell: &&Cell| !matches!(cell, Cell::Text(text) if text.len() > LONGEST);
            if let Some(cell) =
                row.cell(column).filter(is_short).filter(|_| u64::from(start.0) + 1 == row.number)
            {
                self.open.insert(column, (u64::from(end.0) + 1, cell.clone()));
            }
        }
        row
    }
}
