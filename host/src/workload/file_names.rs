//! Names for tables that are safe and distinct as file names, on Linux, macOS and Windows alike.

use std::collections::HashMap;

use super::{Labels, Queries};
use crate::error::{Result, quoted, wrong};
use crate::text::names::fold;

/// File systems allow 255, which leaves room for what follows.
const MOST_BYTES: usize = 200;

#[derive(Default)]
pub(crate) struct FileNames {
    /// The table that owns each file, by a spelling that ignores case.
    owners: HashMap<String, String>,
    /// How often each made-up name has been tried.
    tries: HashMap<String, usize>,
}

impl FileNames {
    /// Takes the files that a table with these factors can have.
    pub fn claim(&mut self, name: &str, factors: &[(usize, Queries)]) -> Result<()> {
        check_safe(name)?;
        let has = |wanted: Queries| factors.iter().any(|(_, queries)| *queries == wanted);
        let derived =
            [has(Queries::Sum).then(|| of_means(name)), has(Queries::Prefix).then(|| of_quantiles(name))];
        let files: Vec<String> =
            derived.iter().flatten().map(|file| fold(file)).chain([fold(name)]).collect();
        if let Some((file, owner)) = files.iter().find_map(|file| self.owners.get_key_value(file)) {
            let cause = match owner == name {
                true => format!("two tables are named {}", quoted(name)),
                false => format!(
                    "the tables {} and {} would share the file {}",
                    quoted(owner),
                    quoted(name),
                    quoted(&format!("{file}.csv"))
                ),
            };
            return Err(wrong(cause, "rename one; a change of letter case is not enough"));
        }
        self.owners.extend(files.into_iter().map(|file| (file, name.to_owned())));
        Ok(())
    }

    /// Makes up a name such as `prefix-age_sex`, to follow `start`. `header` is that of the labels.
    pub fn invent(&mut self, start: &str, factors: &[(usize, Queries)], header: &[String]) -> String {
        let word = |(axis, queries): &(usize, Queries)| match queries {
            Queries::Total => None,
            Queries::Identity => Some(header[*axis].clone()),
            _ => Some(format!("{}-{}", queries.name(), header[*axis])),
        };
        let words: Vec<String> = factors.iter().filter_map(word).collect();
        let own = if words.is_empty() { "total".to_owned() } else { words.join("_") };
        let whole = made_safe(&if start.is_empty() { own } else { format!("{start}-{own}") });
        let short = &whole[..whole
            .char_indices()
            .map(|(at, _)| at)
            .find(|&at| at >= MOST_BYTES - 20)
            .unwrap_or(whole.len())];
        let stem = if check_safe(short).is_ok() { short } else { "table" };
        loop {
            let tries = self.tries.entry(fold(stem)).or_default();
            *tries += 1;
            let name = if *tries == 1 { stem.to_owned() } else { format!("{stem}-{tries}") };
            if self.claim(&name, factors).is_ok() {
                return name;
            }
        }
    }
}

impl Labels {
    /// Each term's name in the publication, or else one made from its columns.
    pub(crate) fn file_names(&self) -> Vec<String> {
        if let Some(contents) = self.contents() {
            return contents.tables.iter().map(|table| table.name.clone()).collect();
        }
        let header = self.header();
        let mut names = FileNames::default();
        self.terms().iter().map(|factors| names.invent("", factors, &header)).collect()
    }
}

/// The name of the file for the means that a table's sums give.
pub(crate) fn of_means(table: &str) -> String {
    format!("{}-means", table.strip_suffix("-sums").unwrap_or(table))
}

pub(crate) fn of_quantiles(table: &str) -> String {
    format!("{table}-quantiles")
}

pub(crate) fn made_safe(text: &str) -> String {
    text.replace(is_unsafe, "-")
}

/// With the marks that turn text around, or take no room.
fn is_unsafe(letter: char) -> bool {
    letter.is_control()
        || r#"/\:*?"<>|"#.contains(letter)
        || matches!(letter, '\u{200b}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{feff}')
}

fn check_safe(name: &str) -> Result<()> {
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_ascii_lowercase();
    let is_device = matches!(
        stem.as_bytes(),
        b"con" | b"prn" | b"aux" | b"nul" | [b'c', b'o', b'm', b'0'..=b'9'] | [b'l', b'p', b't', b'0'..=b'9']
    );
    let fault = match name.chars().find(|&letter| is_unsafe(letter)) {
        Some(letter) => format!("it holds {letter:?}"),
        None if name.is_empty() => "it is empty".to_owned(),
        None if name.starts_with(['.', '-', ' ']) => "it starts with a point, a dash or a space".to_owned(),
        None if name.len() > MOST_BYTES => format!("it is longer than {MOST_BYTES} bytes"),
        None if is_device => "Windows keeps it for a device".to_owned(),
        None => return Ok(()),
    };
    Err(wrong(
        format!("the table's name {} cannot name a file, as {fault}", quoted(name)),
        r#"use words and digits, such as "age by sex""#,
    ))
}
