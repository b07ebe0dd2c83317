//! The public name of a measurement, by which a sum refuses a repeat.

use geodp::Measurement;

use crate::error::{Error, Result, wrong};
use crate::options::Options;
use crate::report::words::hex;

/// In a radio frame every byte counts. Eight of the 94 visible ASCII characters hold 52 random bits.
const SHORT_TAG: usize = 8;

/// `--tag`, or else a random one.
pub(super) fn tag_of(options: &Options) -> Result<String> {
    match &options.tag {
        Some(tag) if tag.len() > Measurement::MAX_TAG => {
            let cause = format!("the tag has {} bytes, and the limit is {}", tag.len(), Measurement::MAX_TAG);
            Err(wrong(cause, "shorten it"))
        }
        Some(tag) if tag.is_empty() && options.ledger.is_some() => Err(wrong(
            "the tag is empty, so a ledger could not tell a retry",
            "give it text, or leave it out",
        )),
        Some(tag) => Ok(tag.clone()),
        None if options.packed => short_random_tag(),
        None => Ok(hex(&random_bytes()?)),
    }
}

fn short_random_tag() -> Result<String> {
    let mut tag = String::new();
    while tag.len() < SHORT_TAG {
        tag.extend(random_bytes()?.into_iter().filter(u8::is_ascii_graphic).map(char::from));
    }
    tag.truncate(SHORT_TAG);
    Ok(tag)
}

fn random_bytes() -> Result<[u8; Measurement::MAX_TAG / 2]> {
    let mut bytes = [0; _];
    getrandom::fill(&mut bytes).map_err(Error::no_entropy)?;
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// A fair draw fails this once in five million runs.
    #[test]
    fn a_fleet_of_fifty_thousand_has_distinct_short_tags_that_use_every_character_in_every_place() {
        let tags: HashSet<String> = (0..50_000).map(|_| short_random_tag().unwrap()).collect();
        let used: HashSet<(usize, char)> = tags.iter().flat_map(|tag| tag.char_indices()).collect();
        assert_eq!((tags.len(), used.len()), (50_000, 8 * 94));
    }
}
