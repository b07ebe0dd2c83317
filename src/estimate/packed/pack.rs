//! From a measurement's words to a frame, in the same buffer.
//!
//! The words start after the longest header. No value's code is longer than its word, and the word of a block's scale leaves
//! room for the checksum. So writing never overtakes reading, and no frame is too long for its buffer.

use super::frame::{HEADROOM, Identity};
use super::rice::{BitWriter, Model};
use super::step::Step;
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::Guarantee;
use crate::privacy::account::calibration::Scale;
use crate::privacy::linear::measurement::{Measurement, Origin};
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::wire::{Reader, Word, Writer, part, part_mut};

const TOO_LARGE: Error = Error::new(
    Status::TooLarge,
    "the noisy values are too large to pack at this budget: keep the whole measurement",
);

impl Measurement<'_> {
    /// Writes the short form at the start of `out`, which needs [`Strategy::measurement_size`] bytes to work in.
    ///
    /// Rounding adds under 1% to each variance, and a bias of at most 0.001 deviations; 0.01 for K-norm noise.
    pub fn pack<'o>(&self, strategy: &Strategy, out: &'o mut [u8]) -> Result<&'o [u8]> {
        let guarantee = self.guarantee_with(strategy)?;
        let is_part = "a stream's step or a server's half cannot be packed: keep the whole measurement";
        ensure(matches!(self.origin, Origin::Release), Error::new(Status::Unsupported, is_part))?;
        let out = part_mut(out, 0, strategy.measurement_size())?;
        let scale =
            |block: &Block| self.words.get(block.first_word).copied().map(Scale::from_word).ok_or(DAMAGED);
        let identity = Identity::of(strategy, &guarantee, scale)?;
        for block in strategy.blocks() {
            let block = block?;
            let step = Step::of(&block, scale(&block)?.scale)?;
            ensure(
                part(self.words, block.first_word + 1, block.rows)?.iter().all(|value| step.fits(value)),
                TOO_LARGE,
            )?;
        }
        Writer(out.get_mut(HEADROOM..).ok_or(BUFFER_TOO_SMALL)?).put(self.words.as_flattened())?;
        let steps =
            strategy.blocks().map(|block| block.and_then(|block| Step::of(&block, scale(&block)?.scale)));
        pack(&identity, steps, self.tag(), out)
    }
}

/// What a prepared plan holds for packing: the frames' identity, and each block's step.
pub(crate) struct Packing;

impl Packing {
    pub fn size(strategy: &Strategy) -> usize {
        Identity::SAVED_SIZE + strategy.blocks().count() * Step::SAVED_SIZE
    }

    pub fn write(
        strategy: &Strategy,
        guarantee: &Guarantee,
        scale: impl Fn(&Block) -> Result<Scale>,
        fields: &mut Writer,
    ) -> Result<()> {
        Identity::of(strategy, guarantee, &scale)?.write(fields)?;
        for block in strategy.blocks() {
            let block = block?;
            Step::of(&block, scale(&block)?.scale)?.write(fields)?;
        }
        Ok(())
    }

    /// Packs the words that start [`HEADROOM`] bytes into `buffer`.
    #[inline(never)]
    pub fn pack_saved<'b>(packing: &[u8], tag: &[u8], buffer: &'b mut [u8]) -> Result<&'b [u8]> {
        let mut fields = Reader(packing);
        let identity = Identity::read(&mut fields)?;
        let steps = core::iter::from_fn(|| (!fields.0.is_empty()).then(|| Step::read(&mut fields)));
        pack(&identity, steps, tag, buffer)
    }
}

fn pack<'b>(
    identity: &Identity,
    steps: impl Iterator<Item = Result<Step>>,
    tag: &[u8],
    buffer: &'b mut [u8],
) -> Result<&'b [u8]> {
    let mut bits = BitWriter { length: identity.start(tag, buffer)?, bytes: buffer, next: 0 };
    let mut word_start = HEADROOM;
    for step in steps {
        let step = step?;
        let mut model = Model::START;
        for _ in 0..step.rows {
            word_start += size_of::<Word>();
            let word =
                bits.bytes.get(word_start..).and_then(|rest| rest.first_chunk()).ok_or(BUFFER_TOO_SMALL)?;
            model.write(step.round(word), &mut bits)?;
        }
        word_start += size_of::<Word>();
    }
    let length = bits.length;
    let (checked, rest) = buffer.split_at_mut_checked(length).ok_or(BUFFER_TOO_SMALL)?;
    let checksum = identity.checksum(checked);
    Writer(rest).put(&checksum)?;
    part(buffer, 0, length + checksum.len())
}
