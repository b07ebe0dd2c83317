//! What the options ask of each report.

use std::path::Path;

use geodp::owned::Estimator;
use geodp::{Contributions, Guarantee, Measurement, Packed, PrivacyLoss, Screen, Status};

use crate::error::{Error, Result, quoted, wrong};
use crate::options::Options;
use crate::plan::Plan;

pub struct Rules<'p> {
    pub plan: &'p Plan,
    pub options: &'p Options,
    loss: Option<PrivacyLoss>,
    limit: Contributions,
    max_records: u64,
}

impl<'p> Rules<'p> {
    pub fn of(plan: &'p Plan, options: &'p Options) -> Result<Self> {
        // One report has no more records than all of them.
        let estimating = options.estimating();
        let bounds = [options.max_per_report, estimating.max_records, estimating.total];
        Ok(Self {
            plan,
            options,
            loss: options.stated_loss(plan.strategy())?,
            limit: options.limit(false)?,
            max_records: bounds.into_iter().flatten().min().unwrap_or(Screen::ANY_RECORDS),
        })
    }

    pub fn has_cap(&self) -> bool {
        self.options.max_per_report.is_some()
    }

    /// The terms that the options state, and for the rest a whole measurement's own.
    pub fn for_whole(&self, own: &Guarantee) -> Screen {
        let mut screen = Screen::new(self.loss.unwrap_or(own.loss));
        screen.neighbours = self.options.neighbours.unwrap_or(own.neighbours);
        screen.contributions = match self.options.contributions {
            Some(_) => self.limit.with_min_gap(own.contributions.min_gap()),
            None => own.contributions,
        }
        .with_per_cell(self.options.per_cell.or(own.contributions.per_cell()).unwrap_or(0));
        screen.max_records = self.max_records;
        screen
    }

    /// `None` if no budget is stated, without which a frame cannot be read.
    pub fn for_frames(&self) -> Option<Screen> {
        let mut screen = Screen::new(self.loss?);
        screen.neighbours = self.options.neighbours();
        screen.contributions = self.limit;
        screen.max_records = self.max_records;
        Some(screen)
    }

    /// A stream's output is in the period of its step too.
    pub fn is_in_period(&self, tag: &[u8], step: Option<u32>) -> bool {
        self.options.period.as_deref().is_none_or(|period| ends_with_period(tag, period))
            && self.options.step.is_none_or(|wanted| step == Some(wanted))
    }

    /// Holds a report that was named by itself, and has been added, to a cap or a period that the options declare. With no
    /// cap it stays, since a tally can count past the default; the result is then any warning.
    pub fn check_lone(&self, saved: &[u8], name: &Path, estimator: &mut Estimator) -> Result<Option<String>> {
        let (tag, step, screen) = if Packed::is_packed(saved) {
            (Packed::open(saved)?.tag(), None, self.for_frames())
        } else {
            let whole = Measurement::open(saved)?;
            (whole.tag(), whole.step(), whole.half().is_none().then(|| self.for_whole(&whole.guarantee())))
        };
        if !self.is_in_period(tag, step) {
            let cause =
                format!("this measurement, tagged \"{}\", is of another period or step", tag.escape_ascii());
            return Err(wrong(cause, "leave it out, or name its folder to have that done"));
        }
        let Some(mut screen) = screen else { return Ok(None) };
        screen.max_records = self.options.max_per_report.unwrap_or(Screen::ANY_RECORDS);
        match estimator.screen(saved, &screen) {
            Err(error) if self.has_cap() => Err(Error::from(error)),
            Err(error) if error.status() == Status::TooLarge => Ok(Some(format!(
                "{} has a value that no real data gives, and it is in the answers; name its folder to leave out such reports",
                quoted(&name.to_string_lossy())
            ))),
            _ => Ok(None),
        }
    }
}

/// Text must not be the end of a longer word or number, so `1` is not the period of `meter/11`. `0x0001` is also those bytes.
fn ends_with_period(tag: &[u8], period: &str) -> bool {
    let is_word = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    let device = tag.strip_suffix(period.as_bytes());
    device.is_some_and(|device| !(is_word(device.last()) && is_word(period.as_bytes().first())))
        || from_hex(period).is_some_and(|bytes| tag.ends_with(&bytes))
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    let (pairs, odd) = text.strip_prefix("0x")?.as_bytes().as_chunks();
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let bytes = pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8));
    bytes.collect::<Option<_>>().filter(|_| odd.is_empty() && !pairs.is_empty())
}
