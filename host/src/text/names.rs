//! Matching names and labels that differ only in how they were typed.

use std::borrow::Cow;
use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

/// Drops the spaces, visible or not, around a field.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}'))
}

/// One spelling for text that differs in letter case, spacing, curly quotes or how accents are composed.
pub(crate) fn fold(text: &str) -> String {
    let plain = if text.is_ascii() {
        text.to_ascii_lowercase()
    } else {
        // Through capitals, so that "ß" meets "SS".
        let lower = text.nfkc().collect::<String>().to_uppercase().to_lowercase();
        lower.replace(['‘', '’'], "'").replace(['“', '”'], "\"").replace(['–', '—', '−'], "-")
    };
    trim(&plain).split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A spreadsheet runs a cell that looks like a formula, unless an apostrophe marks it as text.
pub(crate) fn marked(text: &str) -> Cow<'_, str> {
    if is_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// The text that [`marked`] made this from.
pub(crate) fn unmarked(text: &str) -> Option<&str> {
    text.strip_prefix('\'').filter(|rest| is_formula(rest))
}

fn is_formula(text: &str) -> bool {
    match text.trim_start().as_bytes() {
        [b'=' | b'@', ..] => true,
        [b'+' | b'-', ..] => !text.parse::<f64>().is_ok_and(f64::is_finite),
        _ => text.starts_with(['\t', '\r']),
    }
}

/// Finds a column by its name, else by the same in another case, else by the same words
/// (`Marital Status` for `marital-status`), else by the same without a spreadsheet's [mark](marked).
#[derive(Clone, Debug, Default)]
pub(crate) struct NameIndex([HashMap<String, Vec<usize>>; 4]);

impl NameIndex {
    pub fn new(names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut index = Self::default();
        for (position, name) in names.into_iter().enumerate() {
            index.insert(name.as_ref(), position);
        }
        index
    }

    pub fn insert(&mut self, name: &str, position: usize) {
        for (map, key) in self.0.iter_mut().zip(spellings(name)) {
            map.entry(key).or_default().push(position);
        }
    }

    /// The positions of the closest matches. Where several have one name, `age#2` is the second of them.
    pub fn find(&self, name: &str) -> &[usize] {
        let numbered = || {
            let (stem, number) = name.rsplit_once('#')?;
            let namesakes = Some(self.closest(stem)).filter(|namesakes| namesakes.len() > 1)?;
            namesakes.get(trim(number).parse::<usize>().ok()?.checked_sub(1)?).map(std::slice::from_ref)
        };
        Some(self.closest(name)).filter(|found| !found.is_empty()).or_else(numbered).unwrap_or_default()
    }

    fn closest(&self, name: &str) -> &[usize] {
        self.0.iter().zip(spellings(name)).find_map(|(map, key)| map.get(&key)).map_or(&[], Vec::as_slice)
    }
}

fn spellings(name: &str) -> [String; 4] {
    let folded = fold(name);
    let is_words = folded.contains(char::is_alphabetic);
    let words = if is_words { joined(&folded) } else { folded.clone() };
    let name = trim(name);
    [name.to_owned(), folded, words, unmarked(name).unwrap_or(name).to_owned()]
}

/// Drops the marks between words. One between digits stays, as a point, since `q1.1` is not `q11`.
fn joined(name: &str) -> String {
    name.split([' ', '_', '-', '.']).fold(String::new(), |words, next| {
        let parts_digits = words.ends_with(char::is_numeric) && next.starts_with(char::is_numeric);
        words + if parts_digits { "." } else { "" } + next
    })
}
