//! The reports that a server holds, as text: a line for each, with the device's tag and the sharing's nonce.

use std::hash::BuildHasher;
use std::io::{self, BufRead, BufReader, Read, Write};

use foldhash::quality::RandomState;
use geodp::Measurement;
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, percent_encode};

use super::roster::Id;
use super::slots::Slots;
use super::sum::Sum;
use crate::error::{Error, Result, quoted, wrong};
use crate::text::{Format, decode};

/// With these and all that is not ASCII escaped, no editor changes a tag, and no spreadsheet takes one for a formula.
const ESCAPED: &AsciiSet =
    &CONTROLS.add(b' ').add(b'%').add(b'"').add(b',').add(b';').add(b'=').add(b'+').add(b'@');
const LONGEST_LINE: usize = 4096;

pub fn write_list(sum: &Sum, out: &mut dyn Write) -> io::Result<()> {
    let mut line = Vec::new();
    sum.ids().try_for_each(|id| {
        line.clear();
        let rest = id.tag.strip_prefix(b"-").inspect(|_| line.extend(b"%2D")).unwrap_or(id.tag);
        percent_encode(rest, ESCAPED).for_each(|piece| line.extend(piece.as_bytes()));
        line.push(b' ');
        line.extend(
            id.nonce
                .iter()
                .flat_map(|byte| [byte >> 4, byte & 15])
                .map(|digit| b"0123456789abcdef"[usize::from(digit)]),
        );
        line.push(b'\n');
        out.write_all(&line)
    })
}

/// It keeps 63 bits of a keyed hash of each line. Taking a report for listed when it is not would cost no privacy.
pub struct List {
    hashes: Slots,
    hasher: RandomState,
}

impl List {
    /// With `within`, only the reports that are in that list too.
    pub fn read(source: impl Read + Send, within: Option<&Self>) -> Result<Self> {
        let hasher = RandomState::default();
        // A table that is filled in one go never grows, and its cache misses overlap.
        let mut hashes = Vec::new();
        let mut text = BufReader::with_capacity(1 << 16, decode::stream(source, &Format::default())?);
        let mut line = Vec::new();
        let mut tag = Vec::new();
        let mut number = 1;
        let mut is_after_return = false;
        while let Some(end) = read_line(&mut text, &mut line)? {
            if !line.trim_ascii().is_empty() {
                let id = parse(&line, &mut tag).ok_or_else(|| not_a_line(&line).at_line(number))?;
                if within.is_none_or(|other| other.has(id)) {
                    hashes.push(hash(&hasher, id));
                }
            }
            number += u64::from(!(is_after_return && line.is_empty() && end == b'\n'));
            is_after_return = end == b'\r';
        }
        let mut slots = Slots::with_room(hashes.len());
        for some in hashes.chunks(64) {
            some.iter().for_each(|&hash| slots.fetch(hash));
            for &hash in some {
                if !slots.has(hash) {
                    slots.insert(hash);
                }
            }
        }
        Ok(Self { hashes: slots, hasher })
    }

    pub(super) fn has(&self, id: Id) -> bool {
        self.hashes.has(hash(&self.hasher, id))
    }

    /// Makes a coming look-up quick.
    pub(super) fn fetch(&self, id: Id) {
        self.hashes.fetch(hash(&self.hasher, id));
    }
}

fn hash(hasher: &RandomState, id: Id) -> u64 {
    hasher.hash_one(id) | 1
}

/// Reads up to either of the bytes that can end a line, and returns which.
fn read_line(text: &mut impl BufRead, line: &mut Vec<u8>) -> Result<Option<u8>> {
    line.clear();
    while line.len() <= LONGEST_LINE {
        let held = text.fill_buf()?;
        if held.is_empty() {
            return Ok((!line.is_empty()).then_some(b'\n'));
        }
        let length = memchr::memchr2(b'\n', b'\r', held).unwrap_or(held.len());
        let end = held.get(length).copied();
        line.extend_from_slice(&held[..length]);
        text.consume(length + usize::from(end.is_some()));
        if end.is_some() {
            return Ok(end);
        }
    }
    Err(not_a_line(line))
}

fn parse<'t>(line: &[u8], tag: &'t mut Vec<u8>) -> Option<Id<'t>> {
    // Lists that were saved with a byte-order mark may have been joined.
    let line = line.strip_prefix(decode::BYTE_ORDER_MARK).unwrap_or(line);
    let mut words = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    tag.clear();
    tag.extend(percent_decode(words.next()?));
    let digits: &[u8; 16] = words.next()?.try_into().ok()?;
    let nonce = digits
        .iter()
        .try_fold(0, |sum, &digit| Some(sum << 4 | u64::from(char::from(digit).to_digit(16)?)))?;
    (words.next().is_none() && tag.len() <= Measurement::MAX_TAG)
        .then(|| Id { tag, nonce: nonce.to_be_bytes() })
}

fn not_a_line(line: &[u8]) -> Error {
    // Whatever else was given may be a key or a sum.
    let is_text = line.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    let shown = if is_text { quoted(&decode::to_str(line)) } else { "this".to_owned() };
    wrong(
        format!("{shown} is not a device's tag and 16 hexadecimal digits"),
        "give the whole file that the other server wrote with --list",
    )
}
