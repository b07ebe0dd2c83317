//! Servers' halves on their way to an estimate, where each waits for the other of its period.

use std::collections::HashMap;

use geodp::owned::Estimator;
use geodp::{Guarantee, Measurement};

use crate::error::{Error, ErrorKind, Result, wrong};
use crate::options::{Level, Remark, server_name};
use crate::report::json::{Object, object};
use crate::report::words::grouped;

#[derive(Default)]
pub struct Halves {
    /// In the order that they came.
    waiting: Vec<Waiting>,
    /// For each period, the names of its two halves.
    joined: HashMap<[u8; 8], String>,
    reports: u64,
    has_unequal_guarantees: bool,
}

struct Waiting {
    period: [u8; 8],
    saved: Vec<u8>,
    guarantee: Guarantee,
    name: String,
}

impl Halves {
    /// Keeps a half, or joins it to the one that has waited for it. `name` is what a later message calls it.
    pub fn add(&mut self, saved: &[u8], name: String, estimator: &mut Estimator) -> Result<()> {
        let half = Measurement::open(saved)?;
        let period = half.period_id().unwrap_or_default();
        if let Some(pair) = self.joined.get(&period) {
            let cause = format!("this half's period is in {pair} already, so its records would count twice");
            return Err(wrong(cause, "give one half from each server"));
        }
        let Some(place) = self.waiting.iter().position(|other| other.period == period) else {
            self.waiting.push(Waiting { period, saved: saved.to_vec(), guarantee: half.guarantee(), name });
            return Ok(());
        };
        estimator.add_halves(&self.waiting[place].saved, saved)?;
        let other = self.waiting.remove(place);
        self.joined.insert(period, format!("{} and {name}", other.name));
        self.reports = self.reports.saturating_add(half.half().map_or(0, |(_, reports)| reports));
        self.has_unequal_guarantees |= other.guarantee != half.guarantee();
        Ok(())
    }

    /// Refuses any half that is still alone.
    pub fn check_joined(&self) -> Result<()> {
        let server = |half: &Waiting| Some(Measurement::open(&half.saved).ok()?.half()?.0);
        let Some(first) = self.waiting.first() else { return Ok(()) };
        let (cause, fix) = match self.waiting.iter().find(|other| server(other) != server(first)) {
            Some(other) => (
                format!("{} and {} are halves of different periods", first.name, other.name),
                "give both servers' halves for each period",
            ),
            None => (
                format!(
                    "{} is only server {}'s half, which tells nothing alone",
                    first.name,
                    server(first).map_or("", server_name).to_uppercase()
                ),
                "give the other server's half of the same period too",
            ),
        };
        Err(Error::new(ErrorKind::Format, cause).with_fix(fix))
    }

    /// Each is one measurement of a fleet.
    pub fn pairs(&self) -> usize {
        self.joined.len()
    }

    pub fn to_json(&self) -> Object {
        match self.pairs() {
            0 => Object::new(),
            periods => object! { "reports": self.reports, "servers": 2, "periods": periods },
        }
    }

    /// Whom the guarantee rests on.
    pub fn remark(&self) -> Option<Remark> {
        let which = if self.has_unequal_guarantees { "is the weaker of the two servers', and " } else { "" };
        let text = format!(
            "trust: the guarantee {which}holds while one server is honest and keeps its shares from the other; which devices \
             reported is public ({} in all), and the answers rest on every device and both servers being truthful",
            grouped(self.reports)
        );
        (self.pairs() > 0).then(|| Remark::new(Level::Note, text))
    }
}
