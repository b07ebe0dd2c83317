//! What a timeline is chosen for.

use crate::error::{Error, Result, Status, ensure};
use crate::plan::Objective;
use crate::plan::over_time::OverTime;
use crate::planners::PlanOptions;
use crate::privacy::account::budget::Contributions;
use crate::privacy::stream::timeline::Timeline;

#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub steps: u32,
    /// As in a [`Timeline`]: zero if it holds every step.
    pub window: u32,
    pub objective: Objective,
    pub contributions: Contributions,
}

impl Goal {
    pub fn of(options: &PlanOptions) -> Result<Self> {
        let invalid = |message| Error::new(Status::InvalidArgument, message);
        let steps = options.steps.ok_or(invalid("a window needs a stream: give its number of steps"))?;
        let out_of_range = invalid("a stream has from 1 to 33,554,432 steps");
        ensure((1..=Timeline::MAX_STEPS).contains(&steps), out_of_range)?;
        ensure(options.window != Some(0), invalid("a window has at least one step"))?;
        Ok(Self {
            steps,
            window: options.window.filter(|&window| window < steps).unwrap_or(0),
            objective: options.objective,
            contributions: options.contributions,
        })
    }

    /// The one of the two that is to be small.
    pub fn judge(&self, time: OverTime) -> f64 {
        match self.objective {
            Objective::Total => time.total,
            Objective::Worst => time.largest,
        }
    }
}
