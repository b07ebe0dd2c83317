//! One server's sum of its shares for one period, and the noisy half that it releases.

use rand_core::TryCryptoRng;

use super::modulus::{Modulus, gain_of};
use super::share::{SALT_SIZE, SecretShare, Server, Short, period_id, short, with_masks};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::account::budget::{Budget, Contributions, Guarantee, PrivacyLoss};
use crate::privacy::account::calibration::{Calibration, IS_A_STREAM, Scale};
use crate::privacy::linear::kernel;
use crate::privacy::linear::measure::{MeasureOptions, UNPROVEN, Walk, noise_of};
use crate::privacy::linear::measurement::{self, Measurement, Origin};
use crate::privacy::linear::strategy::{Block, Strategy};
use crate::privacy::wipe::{DEEP, wipe, wiping_stack};
use crate::wire::{Digest, Envelope, Reader, Version, Word, Writer};

const SUM: Envelope = Envelope {
    magic: *b"GEODPSUM",
    newest: Version::FIRST,
    wrong_kind: Error::new(
        Status::Damaged,
        "this is not a server's sum of shares: make one with `geodp tally`",
    ),
};

const fn mismatch(message: &'static str) -> Error {
    Error::new(Status::Mismatch, message)
}

const SPENT: Error =
    Error::new(Status::InvalidArgument, "this sum was already measured: use that half again");
const TOO_NOISY: Error = Error::new(
    Status::InvalidBudget,
    "the noise for this epsilon or rho does not fit in the shares: raise the budget, or lower the contributions",
);

/// Why a whole share does not belong in a sum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Misfit {
    /// It was counted for another plan or domain.
    OtherPlan,
    /// It is of another period.
    OtherPeriod,
    /// It is the other server's.
    OtherServer,
    /// It declares more records a person than the server allows.
    OverLimit,
    /// It has yet to be opened with the server's key.
    Sealed,
}

impl Misfit {
    const fn error(self) -> Error {
        mismatch(match self {
            Self::OtherPlan => {
                "this was counted for another plan or domain: use the plan that it was made with"
            }
            Self::OtherPeriod => "this is of another period: sum each period by itself",
            Self::OtherServer => "this is the other server's: no server may hold both shares",
            Self::OverLimit => {
                "this allows a person more records than the sum does: raise the sum's contributions"
            }
            Self::Sealed => "this share is sealed: open it with the server's key",
        })
    }
}

/// Which reports a sum, or a half, covers. All of it is public.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Coverage {
    pub server: Server,
    pub modulus: Modulus,
    pub period: Short,
    pub reports: u64,
    /// The sum of their nonces. Those are random, so two sets of reports agree in it by chance once in 2⁶⁴.
    pub nonces: u64,
}

impl Coverage {
    pub const SAVED_SIZE: usize = 26;

    pub fn write(&self, fields: &mut Writer) -> Result<()> {
        fields.put(&[self.server as u8, self.modulus.code()])?;
        fields.put(&self.period)?;
        fields.u64(self.reports)?;
        fields.u64(self.nonces)
    }

    pub fn read(fields: &mut Reader) -> Result<Self> {
        Ok(Self {
            server: fields.code(&[Server::A, Server::B])?,
            modulus: Modulus::read(fields)?,
            period: fields.array()?,
            reports: fields.u64()?,
            nonces: fields.u64()?,
        })
    }
}

/// The plan's hash, the limit, and the coverage. The counts follow.
const FIELDS: usize =
    size_of::<Digest>() + Contributions::SAVED_SIZE + Contributions::SAVED_PARTS_SIZE + Coverage::SAVED_SIZE;

/// One server's sum of shares, in the caller's buffer, which is wiped when it is measured or dropped.
///
/// It keeps no list of devices. **The caller must** add at most one share with each tag, merge only sums with no tag in common,
/// and measure a period once. The crate `geodp-host` sees to those.
pub struct ShareSum<'a> {
    strategy: Strategy<'a>,
    contributions: Contributions,
    coverage: Coverage,
    /// Laid out as a saved sum. Empty once measured.
    bytes: &'a mut [u8],
}

impl Strategy<'_> {
    /// The bytes that a [`ShareSum`] needs, in memory and when saved.
    pub fn share_sum_size(&self) -> usize {
        self.totals.counts * size_of::<Word>() + Envelope::OVERHEAD + FIELDS
    }

    /// The bytes in a server's noisy half.
    pub fn half_size(&self) -> usize {
        Measurement::size(0, self.totals.words) + Origin::HALF_SIZE
    }
}

impl<'a> ShareSum<'a> {
    /// A sum of no reports. `limit` is the most records that one person has in all of them, and is assumed.
    pub fn new(
        strategy: &Strategy<'a>,
        server: Server,
        period: &[u8],
        limit: u32,
        buffer: &'a mut [u8],
    ) -> Result<Self> {
        let modulus = Modulus::of(&strategy.items())?;
        let coverage = Coverage { server, modulus, period: period_id(period)?, reports: 0, nonces: 0 };
        Self::empty(strategy, Contributions::assumed(limit)?, coverage, buffer)
    }

    /// A copy of a saved sum.
    pub fn open(strategy: &Strategy<'a>, saved: &[u8], buffer: &'a mut [u8]) -> Result<Self> {
        let own = SavedSum::read(strategy, saved)?;
        let coverage = Coverage { reports: 0, nonces: 0, ..own.coverage };
        let mut sum = Self::empty(strategy, own.contributions, coverage, buffer)?;
        sum.add_saved(&own).map(|()| sum)
    }

    fn empty(
        strategy: &Strategy<'a>,
        contributions: Contributions,
        coverage: Coverage,
        buffer: &'a mut [u8],
    ) -> Result<Self> {
        ensure(!strategy.totals.is_stream, IS_A_STREAM)?;
        let bytes = buffer.get_mut(..strategy.share_sum_size()).ok_or(BUFFER_TOO_SMALL)?;
        bytes.fill(0);
        Ok(Self { strategy: *strategy, contributions, coverage, bytes })
    }

    /// Whose it is.
    pub fn server(&self) -> Server {
        self.coverage.server
    }

    /// How many reports it holds.
    pub fn reports(&self) -> u64 {
        self.coverage.reports
    }

    /// The limit that its noise is sized for.
    pub fn contributions(&self) -> Contributions {
        self.contributions
    }

    /// Why [`Self::add`] would refuse a share, going by its label.
    pub fn misfit(&self, SecretShare { label, .. }: &SecretShare) -> Option<Misfit> {
        let other =
            Coverage { server: label.server, modulus: label.modulus, period: label.period, ..self.coverage };
        (label.plan != short(self.strategy.hash()))
            .then_some(Misfit::OtherPlan)
            .or(self.misfit_of(&other, label.contributions))
            .or(label.is_sealed.then_some(Misfit::Sealed))
    }

    fn misfit_of(&self, other: &Coverage, limit: Contributions) -> Option<Misfit> {
        let own = &self.coverage;
        let misfits = [
            (other.modulus != own.modulus, Misfit::OtherPlan),
            (other.period != own.period, Misfit::OtherPeriod),
            (other.server != own.server, Misfit::OtherServer),
            (limit.limit > self.contributions.limit, Misfit::OverLimit),
        ];
        misfits.into_iter().find_map(|(is_so, misfit)| is_so.then_some(misfit))
    }

    /// Adds one report's share. A refusal leaves the sum as it was.
    pub fn add(&mut self, share: &SecretShare) -> Result<()> {
        self.misfit(share).map_or(Ok(()), |misfit| Err(misfit.error()))?;
        let Coverage { server, modulus, .. } = self.coverage;
        let counts = self.counts()?;
        match server {
            Server::A => add_masked(counts, share.body.get(SALT_SIZE..).ok_or(DAMAGED)?, modulus)?,
            Server::B => with_masks(share.body.try_into().or(Err(DAMAGED))?, |stream| {
                for count in counts {
                    add_to(count, u128::from_le_bytes(modulus.mask(stream)).wrapping_neg());
                }
            }),
        }
        self.include(1, u64::from_le_bytes(share.label.nonce), share.label.contributions);
        Ok(())
    }

    /// Adds a saved sum of other devices, for the same plan, period and server.
    pub fn merge(&mut self, saved: &[u8]) -> Result<()> {
        self.add_saved(&SavedSum::read(&self.strategy, saved)?)
    }

    fn add_saved(&mut self, other: &SavedSum) -> Result<()> {
        self.misfit_of(&other.coverage, other.contributions).map_or(Ok(()), |misfit| Err(misfit.error()))?;
        self.counts()?
            .iter_mut()
            .zip(other.counts)
            .for_each(|(count, more)| add_to(count, u128::from_le_bytes(*more)));
        self.include(other.coverage.reports, other.coverage.nonces, other.contributions);
        Ok(())
    }

    fn include(&mut self, reports: u64, nonces: u64, limit: Contributions) {
        self.coverage.reports = self.coverage.reports.saturating_add(reports);
        self.coverage.nonces = self.coverage.nonces.wrapping_add(nonces);
        self.contributions.enforced_in_parts |= limit.in_parts().enforced_in_parts;
    }

    /// The sum as bytes to store or merge. With the other server's they are the exact counts, and each copy can be measured.
    pub fn save(&mut self) -> Result<&[u8]> {
        let modulus = self.coverage.modulus;
        reduce(self.counts()?, modulus);
        let fields = &mut Writer(Envelope::body(self.bytes)?);
        fields.put(self.strategy.hash())?;
        self.contributions.write(fields)?;
        self.contributions.write_parts(fields)?;
        self.coverage.write(fields)?;
        wiping_stack::<DEEP, _>(|| SUM.seal(self.bytes, Version::FIRST))?;
        Ok(self.bytes)
    }

    /// What measuring with these choices would promise, or why it would be refused.
    pub fn guarantee(&self, loss: PrivacyLoss, options: &MeasureOptions) -> Result<Guarantee> {
        let strategy = &self.strategy;
        strategy.check_answerable()?;
        ensure(strategy.is_proven(), UNPROVEN)?;
        let guarantee = strategy.promise(loss, options, self.contributions)?;
        let calibration = Calibration::of(strategy, &guarantee)?;
        strategy
            .blocks()
            .try_for_each(|block| self.scale(&calibration, &block?).map(drop))
            .map(|()| guarantee)
    }

    fn scale(&self, calibration: &Calibration, block: &Block) -> Result<Scale> {
        let scale = calibration.scale_at_gain(block, gain_of(block)?)?;
        ensure(self.coverage.modulus.holds(scale.scale), TOO_NOISY).map(|()| scale)
    }

    /// Adds the whole noise for the budget, and returns this server's half, which starts `out` and is safe to publish.
    ///
    /// It is as [`Tally::measure`](crate::Tally::measure), with [`Strategy::half_size`] bytes of `out`.
    pub fn measure<'o, E: TryCryptoRng + ?Sized>(
        &mut self,
        budget: Budget,
        options: &MeasureOptions,
        entropy: &mut E,
        scratch: &mut [u8],
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        let strategy = self.strategy;
        let guarantee = self.guarantee(budget.loss(), options)?;
        let calibration = Calibration::of(&strategy, &guarantee)?;
        let scratch = scratch.get_mut(..strategy.measure_scratch_size()).ok_or(BUFFER_TOO_SMALL)?;
        let out = out.get_mut(..strategy.half_size()).ok_or(BUFFER_TOO_SMALL)?;
        let filled = wiping_stack::<DEEP, _>(|| {
            let origin = Origin::Half(self.coverage);
            let words = measurement::start_from(origin, out, strategy.hash(), &guarantee, options.tag)?;
            for block in strategy.blocks() {
                let block = block?;
                *words.get_mut(block.first_word).ok_or(DAMAGED)? =
                    self.scale(&calibration, &block)?.to_word();
            }
            let counts = &*self.counts()?;
            let count = |index: usize| counts.get(index).copied().unwrap_or_default();
            let no_walk: Walk = &mut |_, _, _, _| Err(UNPROVEN);
            let noise = noise_of(&strategy, options.timing_safe, no_walk);
            kernel::run(&strategy.items(), entropy, noise, count, scratch.as_chunks_mut().0, words)?;
            for id in 0..strategy.items().len() {
                if let Some(block) = kernel::Output::of(&strategy.items(), id, words)? {
                    reduce(block.rows, self.coverage.modulus);
                }
            }
            measurement::finish_from(out)
        });
        wipe(scratch);
        wipe(if filled.is_ok() { core::mem::take(&mut self.bytes) } else { &mut *out });
        filled.map(|()| &*out)
    }

    fn counts(&mut self) -> Result<&mut [Word]> {
        ensure(!self.bytes.is_empty(), SPENT)?;
        Ok(Envelope::body(self.bytes)?.get_mut(FIELDS..).ok_or(DAMAGED)?.as_chunks_mut().0)
    }
}

impl Drop for ShareSum<'_> {
    fn drop(&mut self) {
        wipe(self.bytes);
    }
}

/// Whatever lies above the modulus is dropped when the sum is saved or measured.
#[inline]
fn add_to(count: &mut Word, amount: u128) {
    *count = u128::from_le_bytes(*count).wrapping_add(amount).to_le_bytes();
}

/// Reading a whole word at each value is quicker than reading its own bytes.
fn add_masked(counts: &mut [Word], masked: &[u8], modulus: Modulus) -> Result<()> {
    ensure(masked.len() == counts.len() * modulus.bytes(), DAMAGED)?;
    let mut rest = masked;
    for count in counts {
        let word = rest.first_chunk().copied().unwrap_or_else(|| {
            let mut padded = Word::default();
            padded.iter_mut().zip(rest).for_each(|(slot, byte)| *slot = *byte);
            padded
        });
        add_to(count, u128::from_le_bytes(word));
        rest = rest.get(modulus.bytes()..).unwrap_or_default();
    }
    Ok(())
}

fn reduce(words: &mut [Word], modulus: Modulus) {
    words.iter_mut().for_each(|word| *word = modulus.reduce(u128::from_le_bytes(*word)).to_le_bytes());
}

struct SavedSum<'s> {
    contributions: Contributions,
    coverage: Coverage,
    counts: &'s [Word],
}

impl<'s> SavedSum<'s> {
    fn read(strategy: &Strategy, file: &'s [u8]) -> Result<Self> {
        let mut fields = wiping_stack::<DEEP, _>(|| SUM.open(file))?;
        ensure(fields.array()? == *strategy.hash(), Misfit::OtherPlan.error())?;
        let mut contributions = Contributions::read(&mut fields)?;
        contributions.read_parts(&mut fields)?;
        let coverage = Coverage::read(&mut fields)?;
        let fits =
            file.len() == strategy.share_sum_size() && coverage.modulus == Modulus::of(&strategy.items())?;
        ensure(fits, DAMAGED).map(|()| Self { contributions, coverage, counts: fields.0.as_chunks().0 })
    }
}
