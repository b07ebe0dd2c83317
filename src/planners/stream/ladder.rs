//! The timelines that are worth having for one family of noise, from the fewest bytes to the least error.

use super::buffers::{self, Chosen, MOST_BUFFERS};
use super::goal::Goal;
use super::shifts::squared_shift;
use super::trees;
use crate::error::Result;
use crate::linalg::Workspace;
use crate::plan::Unsealed;
use crate::plan::over_time::filter::Filter;
use crate::privacy::account::budget::Contributions;
use crate::privacy::stream::buffers::{Buffers, SavedBuffer};
use crate::privacy::stream::timeline::{Correlation, Timeline};
use crate::privacy::stream::tree::Tree;

#[derive(Clone, Copy)]
pub(super) enum Rung {
    Buffers(Chosen),
    Tree(Tree),
}

impl Rung {
    pub fn correlation(&self) -> Correlation<'_> {
        match self {
            Self::Buffers(chosen) => Correlation::Buffers(chosen.buffers()),
            Self::Tree(tree) => Correlation::Tree(*tree),
        }
    }

    /// The variance at the first step, over that of one release for one record.
    pub fn first_variance(&self, steps: u32, contributions: Contributions) -> f64 {
        match self {
            Self::Buffers(chosen) => {
                let filter = Filter::of(chosen.buffers());
                squared_shift(&filter, &filter.weights(), steps, contributions)
            }
            Self::Tree(tree) => {
                let reach = tree.reach(steps, contributions);
                reach * reach
            }
        }
    }
}

pub(super) struct Ladder([Option<Rung>; MOST_BUFFERS + 1]);

impl Ladder {
    pub fn new(goal: &Goal, is_gaussian: bool, work: &mut Workspace) -> Result<Self> {
        let mut rungs = [None; MOST_BUFFERS + 1];
        if is_gaussian {
            buffers::search(goal, work, |chosen| {
                rungs[chosen.buffers().0.len()] = Some(Rung::Buffers(chosen))
            })?;
        } else {
            rungs[0] = Some(Rung::Tree(trees::best(goal)));
        }
        Ok(Self(rungs))
    }

    /// Each comes with the bytes that it adds to a plan.
    pub fn rungs(&self) -> impl Iterator<Item = (Rung, u64)> {
        self.0.iter().flatten().map(|rung| (*rung, added_bytes(rung.correlation())))
    }

    pub fn best_within(&self, bytes: u64) -> Option<Rung> {
        self.rungs().take_while(|&(_, added)| added <= bytes).last().map(|(rung, _)| rung)
    }

    /// All the numbers of bytes that a rung can add.
    pub fn possible_bytes() -> impl Iterator<Item = u64> {
        const BLANK: [SavedBuffer; MOST_BUFFERS] = [[0; 8]; MOST_BUFFERS];
        let buffers = (0..=MOST_BUFFERS).map(|count| Correlation::Buffers(Buffers(&BLANK[..count])));
        buffers.chain([Correlation::Tree(trees::ONE_LEVEL)]).map(added_bytes)
    }
}

fn added_bytes(correlation: Correlation) -> u64 {
    Unsealed::timeline_bytes(&Timeline { steps: 1, window: 0, correlation }) as u64
}
