//! The item of a strategy that makes it a stream: its steps, its window, and how its noise is correlated.

use super::buffers::{Buffer, Buffers};
use super::tree::Tree;
use crate::error::{DAMAGED, Error, NEWER, Result, Status, ensure};
use crate::privacy::linear::strategy::Strategy;
use crate::wire::{Items, Reader, Writer};

pub(crate) const NOT_A_STREAM: Error =
    Error::new(Status::Unsupported, "this plan is for one release: make it again with a number of steps");

/// How a stream's plan runs over time.
#[derive(Clone, Copy)]
pub struct Timeline<'a> {
    pub(crate) steps: u32,
    /// Zero for totals since the start. Otherwise it is below `steps`.
    pub(crate) window: u32,
    pub(crate) correlation: Correlation<'a>,
}

#[derive(Clone, Copy)]
pub(crate) enum Correlation<'a> {
    Buffers(Buffers<'a>),
    Tree(Tree),
}

impl<'a> Timeline<'a> {
    /// The most steps in a stream: a year of seconds, and a little more.
    pub const MAX_STEPS: u32 = 1 << 25;

    const BUFFERS: u8 = 0;
    const TREE: u8 = 1;

    /// The number of steps that the budget covers.
    pub fn steps(&self) -> u32 {
        self.steps
    }

    /// How many of the latest steps an answer sums, if not all of them.
    pub fn window(&self) -> Option<u32> {
        (self.window > 0).then_some(self.window)
    }

    /// What Gaussian noise passes through. With none and no [`Self::tree`], each step's noise is independent.
    pub fn buffers(&self) -> impl Iterator<Item = Buffer> + use<'a> {
        match self.correlation {
            Correlation::Buffers(buffers) => buffers.iter(),
            Correlation::Tree(_) => Buffers(&[]).iter(),
        }
    }

    /// What pure noise is summed along.
    pub fn tree(&self) -> Option<Tree> {
        if let Correlation::Tree(tree) = self.correlation { Some(tree) } else { None }
    }

    pub(crate) fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.put(&self.steps.to_le_bytes())?;
        fields.put(&self.window.to_le_bytes())?;
        match self.correlation {
            Correlation::Buffers(buffers) => fields.u8(Self::BUFFERS).and_then(|()| buffers.write(fields)),
            Correlation::Tree(tree) => fields.u8(Self::TREE).and_then(|()| tree.write(fields)),
        }
    }

    /// It is a strategy's last item. Reading it checks nothing that the proofs need; [`Strategy::timeline`] does.
    pub(crate) fn read(items: &Items<'a>) -> Result<Self> {
        let mut fields: Reader = items.of_kind(items.len().wrapping_sub(1), Strategy::TIMELINE)?;
        let steps = fields.u32()?;
        let window = fields.u32()?;
        let correlation = match fields.u8()? {
            Self::BUFFERS => Correlation::Buffers(Buffers::read(&mut fields)?),
            Self::TREE => Correlation::Tree(Tree::read(&mut fields)?),
            _ => return Err(NEWER),
        };
        fields.end().map(|()| Self { steps, window, correlation })
    }

    /// How many values are drawn for each row, over the whole stream.
    pub(crate) fn draws(&self) -> u32 {
        self.steps + self.tree().map_or(0, |tree| tree.radius)
    }

    /// The words that one row's noise needs from step to step.
    pub(crate) fn noise_words(&self) -> usize {
        match self.correlation {
            Correlation::Buffers(buffers) => buffers.0.len(),
            Correlation::Tree(tree) => tree.words(),
        }
    }

    /// All that a row keeps: its total, its noise, and each step of its window.
    pub(crate) fn row_words(&self) -> usize {
        1 + self.noise_words() + self.window as usize
    }
}

impl<'a> Strategy<'a> {
    /// How it runs over time, or `None` if it is for one release.
    pub fn timeline(&self) -> Result<Option<Timeline<'a>>> {
        if !self.totals.is_stream {
            return Ok(None);
        }
        let timeline = Timeline::read(&self.items())?;
        ensure(timeline.window < timeline.steps && timeline.steps <= Timeline::MAX_STEPS, DAMAGED)?;
        // Each proof is for one family of noise.
        let is_sound = match timeline.correlation {
            Correlation::Buffers(buffers) => buffers.is_sound() && self.totals.gaussian,
            Correlation::Tree(tree) => tree.is_sound() && self.totals.pure && self.is_proven(),
        };
        ensure(is_sound, DAMAGED).map(|()| Some(timeline))
    }
}
