//! Sealed shares, keys, and plans that are prepared for shares. Each has its length and checksum mended first.
#![no_main]

use std::ops::Range;

use geodp::{Device, OsEntropy, PublicKey, SecretKey, SecretShare, ServerKeys, Strategy};
use sha2::{Digest, Sha256};

const PLAN: &[u8] = include_bytes!("../../compatibility/v1/laplace.plan");
const PREPARED: &[u8] = include_bytes!("../../compatibility/v1/laplace.for-shares");
const SEALED: &[u8] = include_bytes!("../../compatibility/v1/laplace.sealed-a");
const SECRET_A: &[u8] = include_bytes!("../../compatibility/v1/laplace.key-a");
const PUBLIC_A: &[u8] = include_bytes!("../../compatibility/v1/laplace.pub-a");
const PUBLIC_B: &[u8] = include_bytes!("../../compatibility/v1/laplace.pub-b");
const PERIOD: &[u8] = b"2030-01-01";

fn mended(input: &[u8], length: Range<usize>, checksum: usize) -> Vec<u8> {
    let mut bytes = input.to_vec();
    if let Some(end) = bytes.len().checked_sub(checksum).filter(|&end| end >= length.end) {
        bytes[length.clone()].copy_from_slice(&(input.len() as u64).to_le_bytes()[..length.len()]);
        let hash = Sha256::digest(&bytes[..end]);
        bytes[end..].copy_from_slice(&hash[..checksum]);
    }
    bytes
}

fn unseal(key: &[u8], share: &[u8]) -> geodp::Result<()> {
    let key = SecretKey::open(key)?;
    let mut out = vec![0; share.len()];
    let opened = key.unseal(&SecretShare::open(share)?, &Strategy::open(PLAN)?, PERIOD, &mut out)?;
    assert!(!SecretShare::open(opened).unwrap().is_sealed());
    Ok(())
}

fn share(prepared: &[u8], key_a: &[u8]) -> geodp::Result<()> {
    let keys = ServerKeys::new(&PublicKey::open(key_a)?, &PublicKey::open(PUBLIC_B)?)?;
    let mut counts = [0; 1024];
    let mut out = [0; 4096];
    let mut device = Device::new(prepared, &mut counts)?;
    let shares = device.share(PERIOD, b"tag", Some(&keys), &mut OsEntropy, &mut out)?;
    assert!(shares.iter().all(|share| SecretShare::open(share).unwrap().is_sealed()));
    Ok(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let as_share = mended(input, 4..8, 8);
    assert_eq!(unseal(SECRET_A, &as_share).is_ok(), as_share == SEALED);
    let file = mended(input, 12..20, 32);
    let _ = (unseal(&file, SEALED), share(PREPARED, &file), share(&file, PUBLIC_A));
});
