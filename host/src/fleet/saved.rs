//! TRUSTED: a server's sum as a file. It is read and written in one pass, as its roster may fill most of the memory.

use std::io::{self, BufReader, BufWriter, Read, Write};

use geodp::{Measurement, Server};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use super::roster::{Id, Roster};
use super::sum::{Period, Sum};
use crate::error::{Error, ErrorKind, Result};
use crate::files::{Hashed, SUM_MAGIC};
use crate::plan::Plan;

const VERSION: u32 = 1;
const CHECKSUM: u64 = 32;
/// The envelope's start, then the plan's hash, the server, both limits, the reports, and the lengths of the period and counts.
const FIXED: usize = 20 + 32 + 1 + 4 + 4 + 8 + 1 + 8;

/// A sum whose checksum holds.
pub struct SavedSum {
    pub plan_hash: [u8; 32],
    pub server: Server,
    pub period: Period,
    /// The `--contributions` that it was summed with.
    pub limit: Option<u32>,
    pub declared: u32,
    counts: Zeroizing<Vec<u8>>,
    roster: Roster,
}

impl SavedSum {
    pub fn write(sum: &mut Sum, limit: Option<u32>, out: &mut dyn Write) -> io::Result<()> {
        let counts = Zeroizing::new(sum.saved_counts().map_err(io::Error::other)?.to_vec());
        let period = sum.period().as_bytes();
        let length = FIXED + period.len() + counts.len() + sum.ids().map(Roster::size_of).sum::<usize>();
        let mut file = BufWriter::with_capacity(1 << 16, Hashed { inner: out, hash: Sha256::new() });
        file.write_all(SUM_MAGIC)?;
        file.write_all(&VERSION.to_le_bytes())?;
        file.write_all(&(length as u64 + CHECKSUM).to_le_bytes())?;
        file.write_all(sum.plan().strategy().hash())?;
        file.write_all(&[u8::from(sum.server() == Server::B)])?;
        file.write_all(&limit.unwrap_or(0).to_le_bytes())?;
        file.write_all(&sum.declared().to_le_bytes())?;
        file.write_all(&sum.reports().to_le_bytes())?;
        write_short(&mut file, period)?;
        file.write_all(&(counts.len() as u64).to_le_bytes())?;
        file.write_all(&counts)?;
        for id in sum.ids() {
            write_short(&mut file, id.tag)?;
            file.write_all(&id.nonce)?;
        }
        let Hashed { inner, hash } = file.into_inner().map_err(io::IntoInnerError::into_error)?;
        inner.write_all(&hash.finalize())
    }

    pub fn read(source: &mut dyn Read) -> Result<Self> {
        let mut hashed = Hashed { inner: source, hash: Sha256::new() };
        check_magic(&mut hashed)?;
        if u32::from_le_bytes(field(&mut hashed)?) > VERSION {
            let newer = Error::new(ErrorKind::Format, "this sum was saved by a newer version of geodp");
            return Err(newer.with_fix("upgrade to read it"));
        }
        let length = u64::from_le_bytes(field(&mut hashed)?);
        let mut body = BufReader::new((&mut hashed).take(length.saturating_sub(20 + CHECKSUM)));
        let saved = Self::read_body(&mut body)?;
        let is_used_up = body.buffer().is_empty() && body.get_ref().limit() == 0;
        let mut checksum = Vec::new();
        hashed.inner.take(CHECKSUM + 1).read_to_end(&mut checksum)?;
        if is_used_up && checksum == hashed.hash.finalize()[..] { Ok(saved) } else { Err(damaged()) }
    }

    fn read_body(body: &mut impl Read) -> Result<Self> {
        let room = &mut [0; _];
        let plan_hash = field(body)?;
        let server = *[Server::A, Server::B].get(usize::from(field::<1>(body)?[0])).ok_or_else(damaged)?;
        let limit = Some(u32::from_le_bytes(field(body)?)).filter(|&limit| limit > 0);
        let declared = u32::from_le_bytes(field(body)?);
        let reports = u64::from_le_bytes(field(body)?);
        let period = Period::new(str::from_utf8(read_short(body, room)?).or(Err(damaged()))?)?;
        // The length may be damaged, so memory is taken only as the bytes arrive.
        let length = u64::from_le_bytes(field(body)?);
        let mut counts = Zeroizing::new(Vec::with_capacity(length.min(1 << 20) as usize));
        body.take(length).read_to_end(&mut counts)?;
        let mut roster = Roster::default();
        for _ in 0..reports {
            let id = Id { tag: read_short(body, room)?, nonce: field(body)? };
            if roster.nonce_of(id.tag).is_some() {
                return Err(damaged());
            }
            roster.check_room(Roster::size_of(id))?;
            roster.insert(id, true);
        }
        Ok(Self { plan_hash, server, period, limit, declared, counts, roster })
    }

    pub fn reports(&self) -> u64 {
        self.roster.seen()
    }

    pub fn report_set(&self) -> u64 {
        self.roster.report_set()
    }

    pub(super) fn open(self, plan: &Plan) -> Result<Sum> {
        let reports = self.reports();
        let sum = Sum::restore(plan, self.server, self.period, self.declared, &self.counts, self.roster)?;
        if sum.reports() == reports { Ok(sum) } else { Err(damaged()) }
    }
}

fn check_magic(source: &mut impl Read) -> Result<()> {
    let mut magic = Vec::new();
    source.take(SUM_MAGIC.len() as u64).read_to_end(&mut magic)?;
    let (cause, fix) = match &magic[..] {
        own if own == SUM_MAGIC => return Ok(()),
        b"GEODPSUM" => (
            "this sum has no list of its devices, so one could count twice",
            "measure it with the program that made it, or sum the shares with `geodp tally --shares`",
        ),
        _ => (
            "this is not a server's sum of shares",
            "make one with `geodp tally --shares`, and merge only such sums",
        ),
    };
    Err(Error::new(ErrorKind::Format, cause).with_fix(fix))
}

fn damaged() -> Error {
    Error::new(ErrorKind::Format, "this sum is damaged or cut short").with_fix("sum the shares again")
}

fn write_short(file: &mut impl Write, bytes: &[u8]) -> io::Result<()> {
    file.write_all(&[bytes.len() as u8])?;
    file.write_all(bytes)
}

/// A tag or a period, after its length.
fn read_short<'r>(source: &mut impl Read, room: &'r mut [u8; Measurement::MAX_TAG]) -> Result<&'r [u8]> {
    let [length] = field(source)?;
    let bytes = room.get_mut(..length.into()).filter(|_| length > 0).ok_or_else(damaged)?;
    fill(source, bytes).map(|()| &*bytes)
}

fn field<const N: usize>(source: &mut impl Read) -> Result<[u8; N]> {
    let mut bytes = [0; N];
    fill(source, &mut bytes).map(|()| bytes)
}

fn fill(source: &mut impl Read, bytes: &mut [u8]) -> Result<()> {
    let is_short = |error: &io::Error| error.kind() == io::ErrorKind::UnexpectedEof;
    source.read_exact(bytes).map_err(|error| if is_short(&error) { damaged() } else { error.into() })
}
