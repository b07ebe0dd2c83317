//! TRUSTED: the texts that a domain lists for a column's bins: labels, aliases, and stand-ins for a blank.

use foldhash::HashMap;

use crate::text::names;
use crate::text::number::truth;

/// Finds a bin by its text, else in another letter case, else by its value (`3.0` for `3`).
/// A loose spelling that fits two bins maps to `None`, and finds neither.
#[derive(Clone, Debug, Default)]
pub(super) struct Spellings {
    /// In the domain's order, so that a message is always the same.
    all: Vec<(String, u32)>,
    by_text: HashMap<Box<[u8]>, u32>,
    by_folded: HashMap<String, Option<u32>>,
    by_number: HashMap<u64, Option<u32>>,
    /// Whether any is a number, even one that is too long for `by_number`.
    has_numbers: bool,
}

impl Spellings {
    /// Adds trimmed text. Returns `false` if it is there already.
    pub fn add(&mut self, text: &str, bin: u32) -> bool {
        if self.exact(text.as_bytes()).is_some() {
            return false;
        }
        let keep_if_same = |found: &mut Option<u32>| *found = found.filter(|&own| own == bin);
        self.all.push((text.to_owned(), bin));
        self.by_text.insert(text.as_bytes().into(), bin);
        self.by_folded.entry(names::fold(text)).and_modify(keep_if_same).or_insert(Some(bin));
        let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
        self.has_numbers |= number.is_some();
        if let Some(key) = number.and_then(number_key) {
            self.by_number.entry(key).and_modify(keep_if_same).or_insert(Some(bin));
        }
        true
    }

    pub fn all(&self) -> &[(String, u32)] {
        &self.all
    }

    #[inline(always)]
    pub fn has_numbers(&self) -> bool {
        self.has_numbers
    }

    #[inline]
    pub fn exact(&self, text: &[u8]) -> Option<u32> {
        self.by_text.get(text).copied()
    }

    /// It also finds a label that was marked as text for a spreadsheet.
    pub fn folded(&self, text: &str) -> Option<u32> {
        if self.all.is_empty() {
            return None;
        }
        let unmarked = || self.exact(names::unmarked(text)?.as_bytes());
        self.by_folded.get(&names::fold(text)).copied().unwrap_or_else(unmarked)
    }

    /// Whether this is any of them in some letter case, even if it fits two bins.
    pub fn resembles(&self, text: &str) -> bool {
        self.by_folded.contains_key(&names::fold(text))
    }

    #[inline]
    pub fn of_number(&self, value: f64) -> Option<u32> {
        *self.by_number.get(&number_key(value)?)?
    }

    pub fn of_integer(&self, value: i128) -> Option<u32> {
        match number_key(value as f64) {
            Some(_) => self.of_number(value as f64),
            None => self.exact(itoa::Buffer::new().format(value).as_bytes()),
        }
    }

    /// One that is the same number as another bin's, or that its number does not lead back to.
    pub fn lost_in_numbers(&self, digits: Option<usize>) -> Option<&str> {
        let mut seen = HashMap::default();
        let is_lost = |(text, bin): &&(String, u32)| {
            let Ok(number) = text.parse::<f64>() else { return false };
            let is_too_long = |digits: usize| {
                format!("{number:.*e}", digits - 1).parse() != Ok(number) || number_key(number).is_none()
            };
            let is_repeated = match text.parse::<i128>() {
                // A long one is found only by its plain digits.
                Ok(long) if number_key(number).is_none() => long.to_string() != *text,
                _ => *seen.entry((number + 0.0).to_bits()).or_insert(*bin) != *bin,
            };
            number.is_finite() && (is_repeated || digits.is_some_and(is_too_long))
        };
        self.all.iter().find(is_lost).map(|(text, _)| text.as_str())
    }

    /// One that is the same truth value as another bin's.
    pub fn lost_in_flags(&self) -> Option<&str> {
        let mut texts = self.all.iter().map(|(text, _)| text.as_str());
        texts.find(|text| truth(text).is_some() && self.folded(text).is_none())
    }
}

/// Longer numbers are left out, because different ones share a double. Adding zero drops the sign of `-0.0`.
fn number_key(value: f64) -> Option<u64> {
    (value.abs() < 1e15).then(|| (value + 0.0).to_bits())
}
