//! A sum for each set of terms that reports state, until it is clear which are the fleet's.
//!
//! A report's limit grows with the noise that its terms call for. So where the options leave terms open, they are those of
//! most reports, and never a report's own choice.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::{Path, PathBuf};

use geodp::Screen;

use crate::error::{Result, quoted, wrong};
use crate::plan::Plan;
use crate::read::{Reason, Rejections};
use crate::release::sum::Sum;
use crate::report::words::{estimate_options, grouped, number};

pub const OTHER_BUDGET: Reason = Reason { key: "other_budget", phrase: "with another budget or limit" };

/// In a fleet of at least this many reports, one that is this many times all the others together is worth a warning.
const OUTWEIGHING: usize = 10;

#[derive(PartialEq, Eq, Hash)]
pub struct Terms {
    /// As the options that state them.
    words: String,
    min_gap: u32,
    step: Option<u32>,
}

impl Terms {
    pub fn of(screen: &Screen, step: Option<u32>) -> Self {
        let words = estimate_options(screen.loss, screen.neighbours, screen.contributions);
        Self { words, min_gap: screen.contributions.min_gap(), step }
    }
}

pub struct Group<'p> {
    pub sum: Sum<'p>,
    /// How many groups came before it.
    place: usize,
    first_file: PathBuf,
    /// What the reports' largest values are worth in records: all together, and the largest of them.
    worth: f64,
    largest_worth: f64,
    largest_file: PathBuf,
}

impl Group<'_> {
    pub fn note_worth(&mut self, records: f64, file: &Path) {
        self.worth += records;
        if records > self.largest_worth {
            self.largest_worth = records;
            self.largest_file = file.to_owned();
        }
    }

    /// Without a cap nothing says that such a report is wrong, so it is kept.
    pub fn outlier_warning(&self) -> Option<String> {
        let others = self.worth - self.largest_worth;
        (self.sum.measurements() >= OUTWEIGHING && self.largest_worth > OUTWEIGHING as f64 * others).then(|| {
            format!(
                "a report in {} has about {} records or more, far more than all the others together, and it is in the answers; \
                 to leave out such reports, pass --max-per-report N",
                quoted(&self.largest_file.to_string_lossy()),
                number(self.largest_worth.round())
            )
        })
    }
}

#[derive(Default)]
pub struct Groups<'p>(HashMap<Terms, Group<'p>>);

impl<'p> Groups<'p> {
    pub fn of(&mut self, terms: Terms, plan: &'p Plan, file: &Path) -> Result<&mut Group<'p>> {
        let place = self.0.len();
        Ok(match self.0.entry(terms) {
            Entry::Occupied(found) => found.into_mut(),
            Entry::Vacant(room) => room.insert(Group {
                sum: Sum::new(plan)?,
                place,
                first_file: file.to_owned(),
                worth: 0.0,
                largest_worth: 0.0,
                largest_file: PathBuf::new(),
            }),
        })
    }

    /// The group with more than half of the reports, if there are any. The others are counted as left out.
    pub fn into_majority(self, rejections: &mut Rejections) -> Result<Option<Group<'p>>> {
        let mut groups: Vec<_> =
            self.0.into_iter().filter(|(_, group)| group.sum.measurements() > 0).collect();
        groups.sort_by_key(|(_, group)| (std::cmp::Reverse(group.sum.measurements()), group.place));
        let reports: usize = groups.iter().map(|(_, group)| group.sum.measurements()).sum();
        let mut groups = groups.into_iter();
        let Some((terms, most)) = groups.next() else { return Ok(None) };
        for (own, group) in groups {
            let is_other_step = own.step != terms.step;
            if 2 * most.sum.measurements() <= reports {
                let count = grouped(reports as u64);
                return Err(if is_other_step {
                    wrong(format!("the {count} reports are of several steps"), "choose one with --step N")
                } else {
                    let cause = format!("no one budget and limit is that of most of the {count} reports");
                    let fix = format!(
                        "state the fleet's, such as {}, or name each file to sum them all",
                        terms.words
                    );
                    wrong(cause, fix)
                });
            }
            let reason = if is_other_step { Reason::OTHER_PERIOD } else { OTHER_BUDGET };
            rejections.add_many(reason, group.sum.measurements() as u64, &group.first_file);
        }
        Ok(Some(most))
    }
}
