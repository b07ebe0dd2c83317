//! A server's key pair: making it, and reading either key.

use std::io::Read;
use std::path::{Path, PathBuf};

use geodp::{KEY_BYTES, OsEntropy, PublicKey, SecretKey, ServerKeys};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::error::{InFile, Result, wrong};
use crate::files::{Content, create_both, with_ending};
use crate::options::{Level, Options, Remark};
use crate::report::json::object;
use crate::report::words::hex;
use crate::report::{Body, Report};

const SECRET: &str = "key";
const PUBLIC: &str = "pub";

/// A new key pair for one server, as the [`Report::part`]s `key` and `pub`.
///
/// With `-o NAME` they are written to `NAME.key` and `NAME.pub`, which must not exist, and the report leaves the secret one out.
pub fn keys(options: &Options) -> Result<Report> {
    let mut secret = Zeroizing::new([0; KEY_BYTES]);
    let mut public = [0; KEY_BYTES];
    SecretKey::generate(&mut OsEntropy, &mut secret, &mut public)?;
    let mut report = Report::new(object! { "fingerprint": fingerprint(&public) }, Body::Text(String::new()));
    report.parts.push((PUBLIC, public.to_vec().into()));
    let Some(name) = &options.output else {
        report.parts.push((SECRET, secret.to_vec().into()));
        return Ok(report);
    };
    let [secret_file, public_file] = [with_ending(name, SECRET)?, with_ending(name, PUBLIC)?];
    create_both(
        [(&secret_file, Content::PrivateBinary, &secret[..]), (&public_file, Content::Binary, &public)],
        &wrong(
            "this name is taken, and a key never replaces a file",
            "choose another, as shares may be sealed to the old key",
        ),
    )?;
    let [secret_file, public_file] = [secret_file, public_file].map(|file| file.display().to_string());
    let note = format!("note: {secret_file} must stay on this server; devices seal to {public_file}");
    options.remark(Remark::new(Level::Note, note), &mut report.remarks);
    report.fields.extend(object! { "secret_key": secret_file, "public_key": public_file });
    Ok(report)
}

/// Short enough to compare by eye: how `sha256sum` of the public key's file starts.
pub(super) fn fingerprint(public: &[u8]) -> String {
    hex(&Sha256::digest(public)[..16])
}

/// `--key`, once it is seen to be a secret key.
pub(super) fn secret_key(options: &Options, inputs: &mut Vec<PathBuf>) -> Result<Option<Zeroizing<Vec<u8>>>> {
    let Some(name) = &options.key else { return Ok(None) };
    let saved = read_key(name, SECRET, options, inputs)?;
    SecretKey::open(&saved).in_file(name)?;
    Ok(Some(saved))
}

/// `--seal-to`.
pub(super) fn server_keys(options: &Options, inputs: &mut Vec<PathBuf>) -> Result<Option<ServerKeys>> {
    let mut open = |name: &Path| PublicKey::open(&read_key(name, PUBLIC, options, inputs)?).in_file(name);
    match &options.seal_to[..] {
        [] => Ok(None),
        [a, b] => Ok(Some(ServerKeys::new(&open(a)?, &open(b)?)?)),
        _ => Err(wrong("--seal-to takes two public keys", "give server A's, and then server B's")),
    }
}

/// The name that `geodp keys` was given stands for the file with this ending.
fn read_key(
    name: &Path,
    ending: &str,
    options: &Options,
    inputs: &mut Vec<PathBuf>,
) -> Result<Zeroizing<Vec<u8>>> {
    let in_full = with_ending(name, ending).ok().filter(|in_full| !name.is_file() && in_full.is_file());
    let path = in_full.filter(|_| !options.has_file(name)).unwrap_or_else(|| name.to_owned());
    // More than a key, so that one from a later version can say so.
    const ROOM: usize = 1 << 16;
    let mut saved = Zeroizing::new(Vec::with_capacity(ROOM + 1));
    options.open_file(&path, inputs)?.take(ROOM as u64).read_to_end(&mut saved).in_file(&path)?;
    Ok(saved)
}
