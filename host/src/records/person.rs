//! TRUSTED: from an id to a person.
//!
//! Two records are one person's if their ids have the same key. A key depends on the id alone, and is the same however
//! the id was typed or stored: ` 17 `, `17.0`, `1.7e+01` and the integer 17 are one person. Binary ids are exact.

use std::io::Write;
use std::sync::OnceLock;

use super::Value;
use crate::error::Error;
use crate::text::{decode, names};

/// From here up, neighbouring whole numbers share a float.
const DOUBLE_LIMIT: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;
const SINGLE_LIMIT: f32 = (1u32 << f32::MANTISSA_DIGITS) as f32;

/// Why an id names nobody.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NoPerson {
    Blank,
    /// A float so large that many ids round to it.
    RoundedFloat,
    /// The text of such a float, with its bits.
    RoundedText(u64),
}

/// Appends the id's key, which is never empty.
#[inline]
pub(super) fn write_key(id: Value, keys: &mut Vec<u8>) -> Result<(), NoPerson> {
    match id {
        Value::Blank | Value::Unreadable | Value::Bytes([]) => return Err(NoPerson::Blank),
        Value::Bytes(bytes) => keys.extend_from_slice(bytes),
        Value::Text(bytes) if is_plain(bytes) => keys.extend_from_slice(bytes),
        Value::Text(bytes) => return write_text(names::trim(&decode::to_str(bytes)), keys),
        Value::Integer(integer) => write_integer(integer, keys),
        Value::Date { .. } | Value::LocalTime { .. } | Value::Instant { .. } => {
            keys.extend_from_slice(id.time_text().ok_or(NoPerson::Blank)?.as_bytes());
        }
        Value::Double(number) => return write_float(number, number.abs() >= DOUBLE_LIMIT, keys),
        Value::Single(number) => return write_float(number, number.abs() >= SINGLE_LIMIT, keys),
    }
    Ok(())
}

/// Whether the text is its own key: it has nothing to trim, and is no float.
#[inline]
fn is_plain(bytes: &[u8]) -> bool {
    !bytes.is_empty() && bytes.iter().all(|&byte| byte.is_ascii_graphic() && byte != b'.' && byte != b'+')
}

fn write_integer(integer: i128, keys: &mut Vec<u8>) {
    let mut digits = itoa::Buffer::new();
    // Most fit in 64 bits, which is several times faster to divide.
    let text =
        if let Ok(small) = i64::try_from(integer) { digits.format(small) } else { digits.format(integer) };
    keys.extend_from_slice(text.as_bytes());
}

fn write_float<F>(number: F, is_large: bool, keys: &mut Vec<u8>) -> Result<(), NoPerson>
where
    F: Into<f64> + Copy + std::fmt::Display,
{
    match number.into() {
        double if double.is_nan() => return Err(NoPerson::Blank),
        double if double.is_finite() && is_large => return Err(NoPerson::RoundedFloat),
        double if double.fract() == 0.0 => write_integer(double as i128, keys),
        _ => _ = write!(keys, "{number}"),
    }
    Ok(())
}

fn write_text(text: &str, keys: &mut Vec<u8>) -> Result<(), NoPerson> {
    let is_digits = |digits: &str| !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix('-').unwrap_or(text);
    let (mantissa, exponent) =
        unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(a, b)| (a, Some(b)));
    let (whole, fraction) = mantissa.split_once('.').map_or((mantissa, None), |(a, b)| (a, Some(b)));
    let is_decimal = is_digits(whole) && fraction.is_none_or(is_digits);
    let number = || text.parse::<f64>().unwrap_or(f64::NAN);
    match (fraction, exponent) {
        _ if text.is_empty() => return Err(NoPerson::Blank),
        // pandas writes the id 17 as `17.0` in any file where some id is blank.
        (Some(zeros), None) if is_decimal && zeros.bytes().all(|digit| digit == b'0') => {
            let key = &text[..text.len() - zeros.len() - 1];
            let is_float = || key == format!("{:.0}", number()) || key == number().to_string();
            if number().abs() >= DOUBLE_LIMIT && is_float() {
                return Err(NoPerson::RoundedText(number().to_bits()));
            }
            keys.extend_from_slice(if key == "-0" { b"0" } else { key.as_bytes() });
        }
        // Programs write a point or a plus in scientific notation. `1e5` may be hexadecimal.
        (_, Some(exponent))
            if is_decimal && whole.len() == 1 && (fraction.is_some() || exponent.starts_with('+')) =>
        {
            // Spreadsheets keep six digits of a number that has twelve or more.
            let is_shortened = text.contains("E+") && mantissa.len() <= 7 && number().abs() >= 1e11;
            match number() {
                number if number.abs() >= DOUBLE_LIMIT || is_shortened => {
                    return Err(NoPerson::RoundedText(number.to_bits()));
                }
                number if number.fract() == 0.0 && number != 0.0 => write_integer(number as i128, keys),
                _ => keys.extend_from_slice(text.as_bytes()),
            }
        }
        _ => keys.extend_from_slice(text.as_bytes()),
    }
    Ok(())
}

/// A number that is the same for all of a person's records, in every process, and never 0. It is FNV-1a: people who
/// share a number only share a machine.
pub(super) fn route(key: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01B3);
    key.iter().fold(0xCBF2_9CE4_8422_2325, mix).max(1)
}

/// The refusal of ids that went through floats.
pub(super) fn too_long() -> Error {
    Error::input("the ids are too long for floats, so different people have run together")
        .with_fix("load and save them as text, or as integers: in pandas, with dtype=str or dtype='Int64'")
}

/// Tells a column that was saved from floats from one with a stray id that looks like a float.
///
/// One blank makes pandas load a column of integers as floats. Skipping the long ones would let that blank remove their
/// people, so two different ones are refused under every rule for invalid records. One person alone is only invalid.
#[derive(Default)]
pub(super) struct RoundedIds {
    first: OnceLock<u64>,
}

impl RoundedIds {
    /// Notes a rounded id by its bits, and says whether a different one has been seen.
    pub fn has_other_than(&self, bits: u64) -> bool {
        *self.first.get_or_init(|| bits) != bits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(id: Value) -> Result<Vec<u8>, NoPerson> {
        let mut key = Vec::new();
        write_key(id, &mut key).map(|()| key)
    }

    #[test]
    fn one_id_is_one_person_however_it_was_stored() {
        let texts = ["1700000", " 1700000\u{200b}", "\u{feff}1700000.00", "1.7e+06", "1.7E6", "1700000\t"];
        let typed = [Value::Integer(1_700_000), Value::Double(1.7e6), Value::Single(1.7e6)];
        for id in texts.map(Value::from).into_iter().chain(typed) {
            assert_eq!(key(id).unwrap(), b"1700000", "{id:?}");
        }
        assert_eq!(key(Value::Text(b"Ren\xe9e")), key("Renée".into()));
        assert_eq!(key(Value::Single(0.7)), key("0.7".into()));
        assert_eq!(key(Value::Double(-0.0)), key("-0.0".into()));
    }

    #[test]
    fn ids_that_only_look_like_numbers_stay_apart() {
        for id in
            ["007", "1e5", "12e45678", "7.01", ".0", "1.2.3", "1152921504606846977", "1152921504606846977.5"]
        {
            assert_eq!(key(id.into()).unwrap(), id.as_bytes());
        }
        for bytes in [&b" 7"[..], b"7.0", b"\xff\0", b"\xfe\0"] {
            assert_eq!(key(Value::Bytes(bytes)).unwrap(), bytes);
        }
    }

    #[test]
    fn a_rounded_id_names_nobody() {
        for id in
            ["1.152921504606847e+18", "1e+18", "1.15292150460684698E18", "9007199254740992.0", "1.23457E+11"]
        {
            assert!(matches!(key(id.into()), Err(NoPerson::RoundedText(_))), "{id}");
        }
        assert_eq!(key(Value::Double(-DOUBLE_LIMIT)), Err(NoPerson::RoundedFloat));
        assert_eq!(key(Value::Single(SINGLE_LIMIT)), Err(NoPerson::RoundedFloat));
        assert_eq!(key(Value::Double(DOUBLE_LIMIT - 1.0)).unwrap(), b"9007199254740991");
    }
}
