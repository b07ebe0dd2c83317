//! TRUSTED: how the values of each kind are held, so that they are quick to lend.

use std::borrow::Cow;
use std::ops::Range;

use super::cells::{Cells, Store, word};
use super::layout::{Array, Buffer, Kind};
use crate::records::Value;
use crate::text::number::half_float;

impl<'a> Cells<'a> {
    pub fn new(kind: &Kind, array: Array<'a>) -> Self {
        let Array { rows, present, buffers, children } = array;
        let mut buffers = buffers.into_iter();
        let first = buffers.next().unwrap_or_default();
        let stored = |first_value, store| Self {
            len: rows.len(),
            first_value,
            present: present.clone().map(|bits| (bits, rows.start)),
            store,
        };
        let in_place = |store| stored(rows.start, store);
        let coded = |codes: Self, values: Self| {
            Self::listing(rows.len(), Store::Dictionary { codes: Box::new(codes), values: Box::new(values) })
        };
        match *kind {
            Kind::Blanks => in_place(Store::Blank),
            Kind::Flags => {
                let texts = [false, true].map(|flag| Value::from(flag).text().into_owned());
                coded(in_place(Store::Bits(first)), Self::listing(2, Store::Texts(texts.into())))
            }
            Kind::Integers { bytes, is_signed } => {
                in_place(Store::Integers { values: first, bytes, is_signed })
            }
            Kind::Floats { bytes: 2 } => {
                let decimal = |row| word(&first, row).map_or(f64::NAN, shortest_decimal);
                stored(0, Store::Doubles(packed(rows.clone().map(decimal).map(f64::to_ne_bytes))))
            }
            Kind::Floats { bytes: 4 } => in_place(Store::Singles(first)),
            Kind::Floats { .. } => in_place(Store::Doubles(first)),
            Kind::Decimals { bytes, scale } => {
                let (codes, texts) = decimals(&first, rows.clone(), bytes, scale);
                coded(stored(0, longs(codes.into_iter())), Self::listing(texts.len(), Store::Texts(texts)))
            }
            Kind::Dates { bytes } => {
                let days = days(&first, rows.clone(), bytes);
                match (days.iter().min(), days.iter().max()) {
                    // Days that lie close together, as a log's do, become codes, so that each is binned once.
                    (Some(&least), Some(&most)) if most - least < days.len() as i64 / 2 => {
                        let span =
                            Self::listing((most - least + 1) as usize, Store::Days((least..=most).collect()));
                        coded(stored(0, longs(days.iter().map(|day| day - least))), span)
                    }
                    _ => stored(0, Store::Days(days)),
                }
            }
            Kind::Times { unit, has_zone } => in_place(Store::Times { ticks: first, unit, has_zone }),
            Kind::Strings { offset_bytes, is_text } => {
                let joined = buffers.next().unwrap_or_default();
                in_place(Store::Strings { starts: first, joined, is_long: offset_bytes == 8, is_text })
            }
            Kind::Views { is_text } => {
                in_place(Store::Views { views: first, long: buffers.collect(), is_text })
            }
            Kind::Fixed { bytes } => in_place(Store::Fixed { joined: first, bytes, is_text: false }),
            Kind::Uuids => {
                let texts = rows.clone().flat_map(|row| uuid_text(word(&first, row).unwrap_or_default()));
                stored(0, Store::Fixed { joined: texts.collect(), bytes: UUID_LENGTH, is_text: true })
            }
            Kind::Dictionary { ref codes, ref values } => {
                let own = Array {
                    rows: rows.clone(),
                    present: present.clone(),
                    buffers: vec![first],
                    children: Vec::new(),
                };
                coded(
                    Self::new(codes, own),
                    Self::new(values, children.into_iter().next().unwrap_or_default()),
                )
            }
            Kind::Union { is_dense, ref members } => {
                let members = members
                    .iter()
                    .zip(children)
                    .map(|((number, kind), child)| (*number, Self::new(kind, child)));
                let places = buffers.next().filter(|_| is_dense);
                in_place(Store::Union { numbers: first, places, members: members.collect() })
            }
        }
    }

    /// A list of values that are not blank.
    pub(in crate::read) fn listing(len: usize, store: Store<'a>) -> Self {
        Self { len, first_value: 0, present: None, store }
    }
}

fn packed(words: impl Iterator<Item = [u8; 8]>) -> Buffer<'static> {
    Cow::Owned(words.collect::<Vec<_>>().into_flattened())
}

fn longs(values: impl Iterator<Item = i64>) -> Store<'static> {
    Store::Integers { values: packed(values.map(i64::to_ne_bytes)), bytes: 8, is_signed: true }
}

const UUID_LENGTH: usize = 36;

fn uuid_text(uuid: [u8; 16]) -> [u8; UUID_LENGTH] {
    let mut text = [b'-'; UUID_LENGTH];
    let places = (0..UUID_LENGTH).filter(|place| !matches!(place, 8 | 13 | 18 | 23));
    for (place, digit) in places.zip(uuid.into_iter().flat_map(|byte| [byte >> 4, byte & 15])) {
        text[place] = b"0123456789abcdef"[usize::from(digit)];
    }
    text
}

fn days(values: &[u8], rows: Range<usize>, bytes: usize) -> Vec<i64> {
    let stored = values.get(rows.start * bytes..rows.end * bytes).unwrap_or_default();
    match bytes {
        4 => stored.as_chunks().0.iter().map(|&days| i32::from_ne_bytes(days).into()).collect(),
        _ => stored
            .as_chunks()
            .0
            .iter()
            .map(|&ticks| i64::from_ne_bytes(ticks).div_euclid(86_400_000))
            .collect(),
    }
}

/// Decimals are read by their text, which is slow to write, so each distinct one is written once.
fn decimals(values: &[u8], rows: Range<usize>, bytes: usize, scale: i8) -> (Vec<i64>, Vec<String>) {
    let mut known = foldhash::HashMap::default();
    let mut texts = Vec::new();
    let code = |value| {
        *known.entry(value).or_insert_with(|| {
            texts.push(decimal_text(value, scale));
            texts.len() as i64 - 1
        })
    };
    (values.chunks_exact(bytes).skip(rows.start).take(rows.len()).map(code).collect(), texts)
}

/// It has none of the zeros that end a fraction, so that a long whole id is not taken for a float.
fn decimal_text(integer: &[u8], scale: i8) -> String {
    const GROUP: u64 = 10u64.pow(16);
    let mut falling = integer.to_vec();
    if cfg!(target_endian = "little") {
        falling.reverse();
    }
    let is_negative = falling[0] >= 0x80;
    // The magnitude, in groups of sixteen digits from the lowest. A negative number's is its complement, and one more.
    let mut groups = [0; 5];
    let mut multiply_and_add = |factor: u64, mut carry: u64| {
        for group in &mut groups {
            let sum = *group * factor + carry;
            *group = sum % GROUP;
            carry = sum / GROUP;
        }
    };
    falling.iter().for_each(|&byte| multiply_and_add(256, if is_negative { !byte } else { byte }.into()));
    multiply_and_add(1, is_negative.into());

    let decimals = scale.max(0) as usize;
    let mut digits = "0".repeat(decimals);
    digits.extend(groups.iter().rev().skip_while(|&&group| group == 0).map(|group| format!("{group:016}")));
    digits += &"0".repeat(scale.min(0).unsigned_abs().into());
    let (whole, fraction) = digits.split_at(digits.len() - decimals);
    let whole = Some(whole.trim_start_matches('0')).filter(|whole| !whole.is_empty()).unwrap_or("0");
    let fraction = fraction.trim_end_matches('0');
    [if is_negative { "-" } else { "" }, whole, if fraction.is_empty() { "" } else { "." }, fraction].concat()
}

/// The shortest decimal that rounds to a 16-bit float.
fn shortest_decimal(half: [u8; 2]) -> f64 {
    let bits = u16::from_ne_bytes(half);
    let exact = half_float(bits);
    if !exact.is_finite() || exact.fract() == 0.0 && exact.abs() <= 2048.0 {
        return exact;
    }
    // It is not zero, so it has a neighbour on each side, if 65,536 stands in for infinity. A tie goes to the even one.
    let [below, above] =
        [bits - 1, bits + 1].map(|next| half_float(next).abs().min(65_536.0).midpoint(exact.abs()));
    let gives_it = |decimal: &f64| match bits % 2 {
        0 => below <= decimal.abs() && decimal.abs() <= above,
        _ => below < decimal.abs() && decimal.abs() < above,
    };
    // A power of two has more room above it than below, so the nearest decimal may miss where the next one fits.
    let centre = below.midpoint(above).copysign(exact);
    let decimals = (0..5).flat_map(|digits| [exact, centre].map(|near| format!("{near:.digits$e}")));
    decimals.filter_map(|text| text.parse().ok()).find(gives_it).unwrap_or(exact)
}

#[cfg(test)]
#[test]
fn a_decimal_is_written_with_no_idle_zeros() {
    for (integer, scale, text) in [
        (0, 2, "0"),
        (-150, 2, "-1.5"),
        (2000, 2, "20"),
        (7, 20, "0.00000000000000000007"),
        (-7, -2, "-700"),
        (0, -2, "0"),
        (10i128.pow(32), 0, "100000000000000000000000000000000"),
        (i128::MIN, 1, "-17014118346046923173168730371588410572.8"),
    ] {
        assert_eq!(decimal_text(&integer.to_ne_bytes(), scale), text);
    }
    let least = std::array::from_fn::<u8, 32, _>(|at| {
        if at == 31 * cfg!(target_endian = "little") as usize { 0x80 } else { 0 }
    });
    assert_eq!(
        decimal_text(&least, 0),
        "-57896044618658097711785492504343953926634992332820282019728792003956564819968"
    );
}
