//! The last steps of writing a plan: what is known only once it can be read as a whole, and then its seal.

use super::Summary;
use crate::error::{DAMAGED, Result};
use crate::privacy::linear::strategy::{BlockHead, Body, PLAN, Strategy};
use crate::privacy::stream::buffers::{Buffers, SavedBuffer};
use crate::privacy::stream::timeline::Timeline;
use crate::wire::{Envelope, Items, Reader, Version, Writer, part_mut};

/// The bytes of an assembled plan, no more and no fewer.
pub(crate) struct Unsealed<'a>(pub &'a mut [u8]);

impl Unsealed<'_> {
    /// The most bytes that a timeline adds to a plan.
    pub const TIMELINE_SIZE: usize = 18 + Buffers::MOST * size_of::<SavedBuffer>();

    /// Gives the blocks their weights, in order.
    pub fn set_weights(&mut self, mut weights: impl Iterator<Item = u64>) -> Result<()> {
        let length = Body::read(Reader(Envelope::body(self.0)?))?.strategy.len();
        let strategy = part_mut(self.0, Body::STRATEGY_START, length)?;
        for id in 0..Items::open(strategy)?.len() {
            if let Ok(mut fields) = Items::open(strategy)?.of_kind(id, Strategy::BLOCK) {
                let head =
                    BlockHead { weight: weights.next().ok_or(DAMAGED)?, ..BlockHead::read(&mut fields)? };
                head.write(&mut Writer(Items::fields_mut(strategy, id)?))?;
            }
        }
        Ok(())
    }

    pub fn set_summary(&mut self, summary: &Summary) -> Result<()> {
        let body = Envelope::body(self.0)?;
        let length = Body::read(Reader(body))?.recipe.len();
        let recipe = part_mut(body, body.len() - length, length)?;
        summary.write(&mut Writer(Items::fields_mut(recipe, 0)?))
    }

    /// The bytes that this one adds.
    pub fn timeline_bytes(timeline: &Timeline) -> usize {
        let mut item = [0; Self::TIMELINE_SIZE];
        Self::timeline_item(timeline, &mut item).map_or(Self::TIMELINE_SIZE, |item| item.0.len() + 4)
    }

    fn timeline_item<'b>(timeline: &Timeline, out: &'b mut [u8]) -> Result<Reader<'b>> {
        Writer(out).written(|fields| {
            fields.u8(Strategy::TIMELINE)?;
            timeline.write(fields)
        })
    }

    /// Makes the plan of this `length`, which starts `buffer`, a stream's. Returns its new length.
    pub fn add_timeline(buffer: &mut [u8], length: usize, timeline: &Timeline) -> Result<usize> {
        let mut item = [0; Self::TIMELINE_SIZE];
        let item = Self::timeline_item(timeline, &mut item)?;
        let body = Body::read(Reader(Envelope::body(part_mut(buffer, 0, length)?)?))?;
        let old_length = body.strategy.len();
        let added = Self::timeline_bytes(timeline);
        let plan = part_mut(buffer, 0, length + added)?;
        let recipe_start = Body::STRATEGY_START + old_length;
        plan.copy_within(recipe_start..length, recipe_start + added);
        Items::append(part_mut(plan, Body::STRATEGY_START, old_length + added)?, item.0)?;
        Body::write(old_length + added, &[], &mut Writer(Envelope::body(plan)?))?;
        Ok(length + added)
    }

    /// The first version's layout holds every plan that can be written, whole or stripped.
    pub fn seal(self) -> Result<()> {
        PLAN.seal(self.0, Version::FIRST)
    }
}
