//! The public result of measuring: noisy sums, with the guarantee that they carry.

use super::shares::share::Server;
use super::shares::sum::Coverage;
use super::strategy::Strategy;
use crate::error::{DAMAGED, Error, NEWER, Result, Status, ensure};
use crate::privacy::account::budget::{Contributions, Guarantee};
use crate::privacy::account::calibration::Scale;
use crate::wire::{Digest, Envelope, Reader, Version, Word, Writer, part};

const MEASUREMENT: Envelope = Envelope {
    magic: *b"GEODPMSR",
    newest: Version::SECOND,
    wrong_kind: Error::new(Status::Damaged, "this is not a geodp measurement: make one with `geodp measure`"),
};

pub(crate) const LONG_TAG: Error =
    Error::new(Status::InvalidArgument, "a tag has at most 32 bytes: shorten it");

/// The plan's hash, the guarantee, and the tag with its length.
const FIELDS: usize = size_of::<Digest>() + Guarantee::SAVED_SIZE + 1 + Measurement::MAX_TAG;

/// What a measurement is of. Any but a single release takes the second version, which has this after the tag.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    Release,
    Step {
        /// From 1.
        number: u32,
        /// The values that the whole stream draws for each row.
        draws: u32,
    },
    Half(Coverage),
}

impl Origin {
    const STEP: u8 = 0;
    const HALF: u8 = 1;
    pub const STEP_SIZE: usize = Contributions::SAVED_PARTS_SIZE + 1 + 8;
    pub const HALF_SIZE: usize = Contributions::SAVED_PARTS_SIZE + 1 + Coverage::SAVED_SIZE;

    fn write(&self, fields: &mut Writer) -> Result<()> {
        match self {
            Self::Release => Ok(()),
            Self::Step { number, draws } => {
                fields.u8(Self::STEP)?;
                fields.put([number.to_le_bytes(), draws.to_le_bytes()].as_flattened())
            }
            Self::Half(coverage) => fields.u8(Self::HALF).and_then(|()| coverage.write(fields)),
        }
    }

    fn read(fields: &mut Reader) -> Result<Self> {
        match fields.u8()? {
            Self::STEP => Ok(Self::Step { number: fields.u32()?, draws: fields.u32()? }),
            Self::HALF => Coverage::read(fields).map(Self::Half),
            _ => Err(NEWER),
        }
    }
}

/// A saved measurement, read in place. It is safe to publish.
#[derive(Clone, Copy)]
pub struct Measurement<'a> {
    plan_hash: Digest,
    guarantee: Guarantee,
    tag: &'a [u8],
    pub(crate) origin: Origin,
    pub(crate) words: &'a [Word],
}

impl Strategy<'_> {
    /// The bytes in a measurement, or in the output of a stream's step.
    pub fn measurement_size(&self) -> usize {
        Measurement::size(0, self.totals.words) + usize::from(self.totals.is_stream) * Origin::STEP_SIZE
    }
}

impl<'a> Measurement<'a> {
    /// The most bytes in a tag.
    pub const MAX_TAG: usize = 32;

    /// The bytes in a measurement of a strategy with this many blocks, and this many rows in all.
    pub const fn size(blocks: usize, rows: usize) -> usize {
        blocks
            .saturating_add(rows)
            .saturating_mul(size_of::<Word>())
            .saturating_add(Envelope::OVERHEAD + FIELDS)
    }

    /// Checks that the bytes are a whole measurement.
    pub fn open(bytes: &'a [u8]) -> Result<Self> {
        let mut body = MEASUREMENT.open(bytes)?;
        let plan_hash = body.array()?;
        let mut saved_guarantee = Reader(body.bytes(Guarantee::SAVED_SIZE)?);
        let tag_length = body.u8()?.into();
        let tag = part(body.bytes(Self::MAX_TAG)?, 0, tag_length)?;
        let mut parts = None;
        let mut origin = Origin::Release;
        if !Version::is_first(bytes) {
            parts = Some(Reader(body.bytes(Contributions::SAVED_PARTS_SIZE)?));
            origin = Origin::read(&mut body)?;
        }
        let (words, rest) = body.0.as_chunks();
        let mut guarantee = Guarantee::read(&mut saved_guarantee, words.len())?;
        parts.map_or(Ok(()), |mut fields| guarantee.contributions.read_parts(&mut fields))?;
        if let Origin::Step { draws, .. } = origin {
            guarantee = guarantee.with_draws(draws);
        }
        ensure(rest.is_empty(), DAMAGED)?;
        Ok(Self { plan_hash, guarantee, tag, origin, words })
    }

    /// What it promises.
    pub fn guarantee(&self) -> Guarantee {
        self.guarantee
    }

    /// What it promises, once it is seen to be a measurement of this strategy.
    pub(crate) fn guarantee_with(&self, strategy: &Strategy) -> Result<Guarantee> {
        let other_plan =
            "this measurement was made with another plan or domain: use the plan that it was made with";
        ensure(self.plan_hash == *strategy.hash(), Error::new(Status::Mismatch, other_plan))?;
        ensure(self.words.len() == strategy.totals.words, DAMAGED)?;
        let is_in_time = match (self.origin, strategy.timeline()?) {
            (Origin::Step { number, draws }, Some(timeline)) => {
                (1..=timeline.steps).contains(&number) && draws == timeline.draws()
            }
            (Origin::Step { .. }, None) => false,
            (_, timeline) => timeline.is_none(),
        };
        ensure(is_in_time, DAMAGED)?;
        for block in strategy.blocks() {
            let scale = self.words.get(block?.first_word).ok_or(DAMAGED)?;
            ensure(Scale::from_word(*scale).gain > 0, DAMAGED)?;
        }
        Ok(Guarantee { proven: self.guarantee.proven && strategy.is_proven(), ..self.guarantee })
    }

    /// The [`Strategy::hash`] of the plan that it was measured with.
    pub fn plan_hash(&self) -> &[u8; 32] {
        &self.plan_hash
    }

    /// The caller's name for it, such as a device and a day.
    pub fn tag(&self) -> &'a [u8] {
        self.tag
    }

    /// Which step of a stream it is, from 1; or `None` for a single release.
    pub fn step(&self) -> Option<u32> {
        if let Origin::Step { number, .. } = self.origin { Some(number) } else { None }
    }

    /// If it is one server's half of a fleet's release: whose, and how many reports it covers.
    pub fn half(&self) -> Option<(Server, u64)> {
        self.coverage().map(|coverage| (coverage.server, coverage.reports))
    }

    /// If it is a half: what stands for its period.
    pub fn period_id(&self) -> Option<[u8; 8]> {
        self.coverage().map(|coverage| coverage.period)
    }

    /// If it is a half: what stands for its set of reports, the wrapping sum of their nonces as little-endian numbers.
    pub fn report_set(&self) -> Option<u64> {
        self.coverage().map(|coverage| coverage.nonces)
    }

    fn coverage(&self) -> Option<Coverage> {
        if let Origin::Half(coverage) = self.origin { Some(coverage) } else { None }
    }
}

/// Writes the fields of a new measurement, and returns the room that follows them.
pub(super) fn start<'b>(
    file: &'b mut [u8],
    plan_hash: &Digest,
    guarantee: &Guarantee,
    tag: &[u8],
) -> Result<&'b mut [u8]> {
    let padding = [0; Measurement::MAX_TAG];
    let padding = padding.get(tag.len()..).ok_or(LONG_TAG)?;
    let mut body = Writer(Envelope::body(file)?);
    body.put(plan_hash)?;
    guarantee.write(&mut body)?;
    body.u8(tag.len() as u8)?;
    body.put(tag)?;
    body.put(padding)?;
    Ok(body.0)
}

/// The same for a step or a half, and returns its words.
#[inline(always)]
pub(in crate::privacy) fn start_from<'b>(
    origin: Origin,
    file: &'b mut [u8],
    plan_hash: &Digest,
    guarantee: &Guarantee,
    tag: &[u8],
) -> Result<&'b mut [Word]> {
    let mut body = Writer(start(file, plan_hash, guarantee, tag)?);
    guarantee.contributions.write_parts(&mut body)?;
    origin.write(&mut body)?;
    Ok(body.0.as_chunks_mut().0)
}

/// What comes before the words of a step, with no tag or number. A prepared stream holds it, since a guarantee takes floats.
pub(crate) type StepFields = [u8; FIELDS + Origin::STEP_SIZE];

pub(in crate::privacy) fn step_fields(
    plan_hash: &Digest,
    guarantee: &Guarantee,
    draws: u32,
) -> Result<StepFields> {
    let mut file = [0; Envelope::OVERHEAD + size_of::<StepFields>()];
    start_from(Origin::Step { number: 0, draws }, &mut file, plan_hash, guarantee, &[])?;
    Reader(Envelope::body(&mut file)?).array()
}

/// [`start_from`] for a step, from such fields.
pub(in crate::privacy) fn start_step<'b>(
    fields: &StepFields,
    number: u32,
    file: &'b mut [u8],
    tag: &[u8],
) -> Result<&'b mut [Word]> {
    const TAG: usize = FIELDS - 1 - Measurement::MAX_TAG;
    // The number of draws follows it.
    const NUMBER: usize = size_of::<StepFields>() - 8;
    ensure(tag.len() <= Measurement::MAX_TAG, LONG_TAG)?;
    let body = Envelope::body(file)?;
    for (start, bytes) in
        [(0, &fields[..]), (TAG, &[tag.len() as u8]), (TAG + 1, tag), (NUMBER, &number.to_le_bytes())]
    {
        Writer(body.get_mut(start..).ok_or(DAMAGED)?).put(bytes)?;
    }
    Ok(body.get_mut(fields.len()..).ok_or(DAMAGED)?.as_chunks_mut().0)
}

/// Completes a measurement whose words are in place.
pub(super) fn finish(file: &mut [u8]) -> Result<()> {
    MEASUREMENT.seal(file, Version::FIRST)
}

/// Completes one from [`start_from`].
pub(in crate::privacy) fn finish_from(file: &mut [u8]) -> Result<()> {
    MEASUREMENT.seal(file, Version::SECOND)
}
