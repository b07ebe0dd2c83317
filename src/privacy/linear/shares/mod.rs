//! Counts split between two servers, so that a fleet has the noise of two releases and not of one for each device.
//!
//! | file | job |
//! |---|---|
//! | `modulus` | the integers that shares are in, and the masks |
//! | `share` | one server's share of one report: its bytes, and how a tally is split |
//! | `prepared` | a plan for a small device that only shares |
//! | `keys`, `seal` | a server's keys, and a share encrypted to it |
//! | `sum` | a server's sum of its shares, and its noisy half |
//!
//! A device with counts `x` draws a seed, and stretches it to a mask `m`. Server A gets `x + m`, and server B the seed, which
//! stands for `−m`. Each sums its shares, and releases `gain·S·sum + z` with the whole noise. All of it is modulo `M`.
//!
//! **One share tells nothing.** The seed is drawn before any count is read. Without it the mask is uniform, as long as ChaCha20's
//! output cannot be told from random, and so is `x + m`.
//!
//! **Nor does a checksum.** A server tells the other which shares were whole. Server B knows `m`, so it could work out A's share
//! for a guess at `x`, and have a device send the bytes that would complete or enclose it. So A's has a salt before `x + m`, which
//! B never sees. The checksum of any bytes that hold the salt is then random to B, whatever `x` is.
//!
//! **One honest server keeps the guarantee.** Let the other server, and any devices, do as they like. They know one share `o`
//! of each honest report, and the honest server's is `x − o`. So its half is `gain·S·Σx + z`, plus what they can work out from
//! the `o` and their own reports, modulo `M`. That is post-processing of a measurement of the honest reports that it summed.
//! They can choose which those are, but only from what they have seen, which tells nothing of the counts.
//!
//! | that rests on | or else |
//! |---|---|
//! | Each honest report is in the sum at most once, and its period is measured once | They get `n·x + z`, or many `x + z` |
//! | They never see the honest server's share, nor alter its label | They add the two, or have it summed again under another |
//! | No bytes of theirs follow an unsealed share that was cut short | Their own share is whole only if its last byte is their guess |
//! | The server's own settings give the limit on contributions | They lower the noise |
//! | The half is reduced modulo `M` before it leaves | Its carries compare `x` with numbers that they know, with no noise |
//!
//! `M` holds the noisy sums of 2³⁵ records. Past that they wrap, which is post-processing too.

#[cfg(feature = "sealing")]
pub(crate) mod keys;
pub(crate) mod modulus;
pub(crate) mod prepared;
#[cfg(feature = "sealing")]
mod seal;
pub(crate) mod share;
pub(crate) mod sum;
