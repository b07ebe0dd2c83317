//! TRUSTED: one column's kind, and its buffers as slices. Arrow gives no lengths, so they follow from the kind.

use geodp_host::Result;
use geodp_host::internal::{Array, Buffer, Kind};

use super::malformed;
use super::structs::{ArrowArray, ArrowSchema};

pub(super) fn kind(schema: &ArrowSchema) -> Result<Kind> {
    let own =
        Kind::of_format(&schema.format(), || schema.children().iter().map(|child| kind(child)).collect())?;
    match (schema.dictionary(), &own) {
        (None, Kind::Fixed { bytes: 16 }) if schema.extension() == Some(b"arrow.uuid") => Ok(Kind::Uuids),
        (None, _) => Ok(own),
        (Some(values), Kind::Integers { .. }) => {
            Ok(Kind::Dictionary { codes: own.into(), values: kind(values)?.into() })
        }
        (Some(_), _) => Err(malformed("a dictionary's codes are not integers")),
    }
}

/// `None` if it lacks a part that its kind has.
///
/// # Safety
/// `kind` is that of the array's own schema.
pub(super) unsafe fn array<'a>(raw: &'a ArrowArray, kind: &Kind) -> Option<Array<'a>> {
    let rows = raw.rows()?;
    // Producers disagree on which buffers these have.
    if rows.is_empty() || *kind == Kind::Blanks {
        return Some(Array { rows, ..Array::default() });
    }
    let buffer = |number: usize, items: usize, bytes: usize| -> Option<Buffer<'a>> {
        let start = *raw.buffers().get(number)?;
        match items.checked_mul(bytes).filter(|&length| isize::try_from(length).is_ok())? {
            0 => Some(Buffer::default()),
            _ if start.is_null() => None,
            // SAFETY: each call below gives the length that Arrow's format sets for that buffer of this kind.
            length => Some(unsafe { std::slice::from_raw_parts(start, length) }.into()),
        }
    };
    let bits = |number| buffer(number, rows.end.div_ceil(8), 1);
    let values = |bytes| buffer(1, rows.end, bytes);
    let mut children = Vec::new();
    let buffers = match *kind {
        Kind::Blanks => Vec::new(),
        Kind::Flags => vec![bits(1)?],
        Kind::Integers { bytes, .. }
        | Kind::Floats { bytes }
        | Kind::Decimals { bytes, .. }
        | Kind::Dates { bytes }
        | Kind::Fixed { bytes } => vec![values(bytes)?],
        Kind::Times { .. } => vec![values(8)?],
        Kind::Uuids => vec![values(16)?],
        Kind::Strings { offset_bytes, .. } => {
            let starts = buffer(1, rows.end.checked_add(1)?, offset_bytes)?;
            let joined = buffer(2, length(&starts[starts.len() - offset_bytes..])?, 1)?;
            vec![starts, joined]
        }
        Kind::Views { .. } => {
            // The last buffer gives the lengths of those between it and the views.
            let count = raw.buffers().len().checked_sub(3)?;
            let lengths = buffer(2 + count, count, 8)?;
            let long =
                lengths.chunks(8).enumerate().map(|(place, bytes)| buffer(2 + place, length(bytes)?, 1));
            [values(16)].into_iter().chain(long).collect::<Option<_>>()?
        }
        Kind::Dictionary { ref codes, ref values } => {
            // SAFETY: the array holds the codes, and its dictionary the values.
            let (own, listed) = unsafe { (array(raw, codes)?, array(raw.dictionary()?, values)?) };
            return Some(Array { children: vec![listed], ..own });
        }
        Kind::Union { is_dense, ref members } => {
            for (place, (_, kind)) in members.iter().enumerate() {
                // SAFETY: a union's members are its children, in order.
                children.push(unsafe { array(raw.children().get(place)?, kind) }?);
            }
            // It has no buffer for blanks.
            let places = is_dense.then(|| buffer(1, rows.end, 4));
            let buffers = [buffer(0, rows.end, 1)].into_iter().chain(places).collect::<Option<_>>()?;
            return Some(Array { rows, present: None, buffers, children });
        }
    };
    // A count of −1 is not known, and then the buffer may be absent.
    let present = if raw.null_count == 0 { None } else { bits(0) };
    (present.is_some() || raw.null_count <= 0).then_some(Array { rows, present, buffers, children })
}

/// From four bytes or eight.
fn length(bytes: &[u8]) -> Option<usize> {
    match bytes.try_into() {
        Ok(short) => i32::from_ne_bytes(short).try_into().ok(),
        Err(_) => i64::from_ne_bytes(bytes.try_into().ok()?).try_into().ok(),
    }
}
