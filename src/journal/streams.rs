//! A stream's state in a journal. It is paid for once, and each state replaces only the one that it went on from.

use super::{Journal, Stored};
use crate::error::{DAMAGED, Error, Result, Status, ensure};
use crate::privacy::stream::state::Stream;
use crate::privacy::wipe::wipe;
use crate::wire::{Digest, Flash, checksums_agree};

pub(crate) const STALE: Error = Error::new(
    Status::Mismatch,
    "the journal does not hold the state that this stream went on from: go on from the one that it holds",
);

impl<F: Flash> Journal<F> {
    /// Stores a stream's state: once before its first step, and then after each, **before** anyone sees the output.
    ///
    /// The first time, the journal must hold nothing, and its ledger is charged. Later it must hold the state that the stream
    /// last saved or went on from. After a reset, give what [`Self::read`] reads to [`Stream::resume`].
    pub fn store_stream(&mut self, stream: &mut Stream) -> Result<()> {
        let mut spent = None;
        if self.stored()?.0 == Stored::Nothing && stream.steps_taken() == 0 {
            spent = Some(self.spent_with(&stream.guarantee(), &stream.strategy)?);
        } else {
            self.check_holds(stream.bytes)?;
        }
        self.store(Stored::Stream, stream.save()?, spent.as_ref())
    }

    /// `state` still ends in the checksum that it was last saved with. A second copy of a stream is refused here, or it would
    /// store a second output for a step.
    pub(crate) fn check_holds(&mut self, state: &[u8]) -> Result<()> {
        ensure(self.stored()? == (Stored::Stream, state.len()), STALE)?;
        let (sealed, ours) = state.split_last_chunk().ok_or(DAMAGED)?;
        let mut theirs = Digest::default();
        let agrees = self.read(sealed.len(), &mut theirs).map(|()| checksums_agree(ours, &theirs));
        wipe(&mut theirs);
        ensure(agrees?, STALE)
    }
}
