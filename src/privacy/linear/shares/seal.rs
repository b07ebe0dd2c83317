//! A share that only its server can read: HPKE (RFC 9180) in base mode, with X25519, HKDF-SHA256 and ChaCha20-Poly1305.
//!
//! The label is the associated data, and `info` has the plan's whole hash and the whole period, of which a label has only 8
//! bytes each. So whoever carries a sealed share can neither read it, nor have it opened under another tag, nonce, period, plan,
//! modulus, server or limit. Anyone can seal a share of their own: nothing here says who did.

use core::convert::Infallible;

use hpke::aead::{AeadTag, ChaCha20Poly1305};
use hpke::kdf::HkdfSha256;
pub(super) use hpke::kem::X25519HkdfSha256 as Kem;
use hpke::{Deserializable, OpModeR, OpModeS, Serializable};
use rand_core::{TryCryptoRng, TryRng, utils};

use super::keys::SecretKey;
use super::share::{Label, SEAL_SIZE, SecretShare, Unfinished, finish, period_id};
use crate::error::{BUFFER_TOO_SMALL, DAMAGED, Error, Result, Status, ensure};
use crate::privacy::linear::strategy::Strategy;
use crate::privacy::sampler::Coins;
use crate::privacy::wipe::{wipe, wiping_stack};
use crate::wire::{Digest, Reader, Writer};

/// More stack than HPKE uses. The firmware tests search a device's RAM for anything that is left.
pub(super) const SEALING: usize = if cfg!(target_os = "none") { 6144 } else { 32768 };

const PURPOSE: &[u8] = b"geodp share";
type Info = [u8; PURPOSE.len() + size_of::<Digest>() + SecretShare::MAX_PERIOD];

const WEAK_KEY: Error = Error::new(
    Status::InvalidArgument,
    "a server's public key is of low order, so it hides nothing: make a new pair with `geodp keys`",
);
const NOT_SEALED: Error = Error::new(Status::Mismatch, "this share is not sealed: sum it without a key");
const DOES_NOT_OPEN: Error = Error::new(
    Status::Mismatch,
    "this share was altered, or sealed for another key, plan or period: use the key of the server that it is for",
);

/// [`Coins`], as HPKE takes them.
pub(super) struct Stretched<'a>(pub &'a mut Coins);

impl TryRng for Stretched<'_> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> core::result::Result<u32, Infallible> {
        Ok(self.0.limb())
    }

    fn try_next_u64(&mut self) -> core::result::Result<u64, Infallible> {
        Ok(self.0.word())
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> core::result::Result<(), Infallible> {
        utils::fill_bytes_via_next_word(bytes, || self.try_next_u32())
    }
}

impl TryCryptoRng for Stretched<'_> {}

fn info<'i>(plan_hash: &Digest, period: &[u8], room: &'i mut Info) -> Result<&'i [u8]> {
    let parts = [PURPOSE, plan_hash, period];
    Ok(Writer(room).written(|fields| parts.iter().try_for_each(|part| fields.put(part)))?.0)
}

/// Encrypts a body in place. Its last 32 bytes are the seed of a key that is used once, and become that key's public half.
pub(super) fn seal(key: &[u8; 32], plan_hash: &Digest, period: &[u8], share: Unfinished) -> Result<()> {
    wiping_stack::<SEALING, _>(|| {
        let (rest, seed) = share.body.split_last_chunk_mut().ok_or(DAMAGED)?;
        let (text, tag) = rest.split_last_chunk_mut().ok_or(DAMAGED)?;
        let key = Deserializable::from_bytes(key).or(Err(DAMAGED))?;
        let mut room = [0; _];
        let info = info(plan_hash, period, &mut room)?;
        let sealed = Coins::keyed(seed, |coins| {
            hpke::single_shot_seal_inout_detached_with_rng::<ChaCha20Poly1305, HkdfSha256, Kem>(
                &OpModeS::Base,
                &key,
                info,
                text.into(),
                share.label,
                &mut Stretched(coins),
            )
        });
        let (used_once, authentication) = sealed.or(Err(WEAK_KEY))?;
        *tag = authentication.to_bytes().0;
        *seed = used_once.to_bytes().0;
        Ok(())
    })
}

impl SecretKey<'_> {
    /// Opens a share that was sealed to this key for this plan and period, and returns its bytes as if it had never been sealed.
    ///
    /// They start `out`, for which the sealed share's length is enough, and are yours to wipe. A share that does not open gives
    /// [`Status::Mismatch`], and leaves nothing there.
    pub fn unseal<'o>(
        &self,
        share: &SecretShare,
        strategy: &Strategy,
        period: &[u8],
        out: &'o mut [u8],
    ) -> Result<&'o [u8]> {
        period_id(period)?;
        ensure(share.is_sealed(), NOT_SEALED)?;
        let mut fields = Reader(share.body);
        let text = fields.bytes(share.body.len().checked_sub(SEAL_SIZE).ok_or(DAMAGED)?)?;
        let tag = AeadTag::from_bytes(fields.bytes(AeadTag::<ChaCha20Poly1305>::size())?).or(Err(DAMAGED))?;
        let used_once = Deserializable::from_bytes(fields.0).or(Err(DAMAGED))?;
        let out = out.get_mut(..Label::share_size(share.tag().len(), text.len())).ok_or(BUFFER_TOO_SMALL)?;
        let opened = wiping_stack::<SEALING, _>(|| {
            let body = Label { is_sealed: false, ..share.label }.write(out)?.body;
            Writer(body).put(text)?;
            hpke::single_shot_open_inout_detached::<ChaCha20Poly1305, HkdfSha256, Kem>(
                &OpModeR::Base,
                &self.private()?,
                &used_once,
                info(strategy.hash(), period, &mut [0; _])?,
                body.into(),
                share.label_bytes,
                &tag,
            )
            .or(Err(DOES_NOT_OPEN))?;
            finish(out)
        });
        opened.inspect_err(|_| wipe(out)).map(|()| &*out)
    }
}
