//! TRUSTED: the fields that start each of a ledger's entries. Its details and any measurement follow them.

use std::io::Read;
use std::time::SystemTime;

use geodp::{Measurement, Share};

use super::damaged;
use super::header::field;
use crate::error::{Error, Result};

/// Nothing in it is private.
pub struct Entry {
    /// In seconds since 1970, UTC.
    pub time: u64,
    pub cost: Share,
    pub plan_hash: [u8; 32],
    tag_length: u8,
    padded_tag: [u8; Measurement::MAX_TAG],
    pub details_length: u32,
    pub measurement_length: u64,
}

impl Entry {
    pub const MARK: [u8; 4] = *b"ENTR";
    pub const SIZE: u64 = 4 + 8 + 8 + 32 + 1 + Measurement::MAX_TAG as u64 + 4 + 8;

    pub fn now(
        cost: Share,
        plan_hash: &[u8; 32],
        tag: &[u8],
        details: &[u8],
        measurement: &[u8],
    ) -> Result<Self> {
        let too_long = || Error::failure("this entry is too long for a ledger");
        let mut padded_tag = [0; _];
        padded_tag.get_mut(..tag.len()).ok_or_else(too_long)?.copy_from_slice(tag);
        Ok(Self {
            time: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs(),
            cost,
            plan_hash: *plan_hash,
            tag_length: tag.len() as u8,
            padded_tag,
            details_length: details.len().try_into().map_err(|_| too_long())?,
            measurement_length: measurement.len() as u64,
        })
    }

    pub fn tag(&self) -> &[u8] {
        &self.padded_tag[..self.tag_length.into()]
    }

    /// Of the details and the measurement.
    pub fn body_length(&self) -> u64 {
        self.measurement_length.saturating_add(self.details_length.into())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = Self::MARK.to_vec();
        bytes.extend(self.time.to_le_bytes());
        bytes.extend(self.cost.0.to_le_bytes());
        bytes.extend(self.plan_hash);
        bytes.push(self.tag_length);
        bytes.extend(self.padded_tag);
        bytes.extend(self.details_length.to_le_bytes());
        bytes.extend(self.measurement_length.to_le_bytes());
        bytes
    }

    pub fn read(source: &mut impl Read) -> Result<Self> {
        let mark = field(source)?;
        let entry = Self {
            time: u64::from_le_bytes(field(source)?),
            cost: Share(u64::from_le_bytes(field(source)?)),
            plan_hash: field(source)?,
            tag_length: u8::from_le_bytes(field(source)?),
            padded_tag: field(source)?,
            details_length: u32::from_le_bytes(field(source)?),
            measurement_length: u64::from_le_bytes(field(source)?),
        };
        if mark != Self::MARK || usize::from(entry.tag_length) > Measurement::MAX_TAG {
            return Err(damaged());
        }
        Ok(entry)
    }
}
