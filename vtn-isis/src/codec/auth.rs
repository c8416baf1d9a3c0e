//! HMAC authentication: MD5 by RFC 5304, and the SHA family by RFC 5310.

use std::{fmt, ops::Range};

use hmac::{
    Mac, SimpleHmac,
    digest::{Digest, core_api::BlockSizeUser},
};
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{
    Bytes, Tlv,
    pdu::{CHECKSUM, Frame, LIFETIME},
};

const AUTHENTICATION: u8 = 10;
const HMAC_MD5: u8 = 54;
const CRYPTO: u8 = 3;
/// What stands in for the digest while it is computed (RFC 5310 section 3.3).
const APAD: [u8; 4] = [0x87, 0x8f, 0xe1, 0xf3];

/// A shared key: one `[[isis.key]]`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Key {
    /// The hash, such as "hmac-sha256".
    pub algorithm: KeyAlgorithm,
    /// The key ID, which HMAC-MD5 does not send.
    #[serde(default)]
    pub id: u16,
    /// The key itself, as text that the neighbours share.
    pub secret: Secret,
    /// The PDUs that the key is for.
    #[serde(default)]
    pub scope: KeyScope,
}

/// Text that neither debug output nor errors show. It serialises as the newtype `Secret`, so a printer can mask it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(inline)]
pub struct Secret(#[serde(deserialize_with = "unquoted_in_errors")] pub(crate) String);

/// Replaces the deserializer's error, which would quote a secret that was written as a number.
fn unquoted_in_errors<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    String::deserialize(deserializer).map_err(|_| de::Error::custom("the secret is not text; put it in quotes"))
}

impl fmt::Debug for Secret {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("(secret)")
    }
}

/// The hash of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[allow(missing_docs, reason = "the names say it all")]
#[non_exhaustive]
pub enum KeyAlgorithm {
    HmacMd5,
    HmacSha1,
    HmacSha224,
    HmacSha256,
    HmacSha384,
    HmacSha512,
}

/// The PDUs that a key is for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum KeyScope {
    /// Every PDU.
    #[default]
    All,
    /// Hellos.
    Hello,
    /// LSPs, CSNPs and PSNPs.
    Domain,
}

/// Why a PDU is not trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AuthError {
    /// It has no Authentication TLV.
    #[error("it is not authenticated; give the neighbour the key")]
    Missing,
    /// No key has its algorithm and ID.
    #[error("no key here has its algorithm and key ID")]
    UnknownKey,
    /// The digest differs.
    #[error("its digest is wrong; the secrets differ")]
    WrongDigest,
}

fn hmac<D: Digest + BlockSizeUser>(key: &[u8], shorten: bool, text: &[u8]) -> Vec<u8> {
    // RFC 5310 hashes a key that is longer than the digest, where RFC 2104 hashes only one longer than a block.
    let hashed = (shorten && key.len() > <D as Digest>::output_size()).then(|| D::digest(key));
    let mac = <SimpleHmac<D> as Mac>::new_from_slice(hashed.as_deref().unwrap_or(key));
    mac.expect("HMAC takes keys of any length").chain_update(text).finalize().into_bytes().to_vec()
}

impl Key {
    fn digest_length(&self) -> usize {
        match self.algorithm {
            KeyAlgorithm::HmacMd5 => 16,
            KeyAlgorithm::HmacSha1 => 20,
            KeyAlgorithm::HmacSha224 => 28,
            KeyAlgorithm::HmacSha256 => 32,
            KeyAlgorithm::HmacSha384 => 48,
            KeyAlgorithm::HmacSha512 => 64,
        }
    }

    /// The method, and the rest of the TLV's value as it is hashed.
    fn blank(&self) -> (u8, Vec<u8>) {
        match self.algorithm {
            KeyAlgorithm::HmacMd5 => (HMAC_MD5, vec![0; 16]),
            _ => (CRYPTO, [&self.id.to_be_bytes()[..], &APAD.repeat(self.digest_length() / 4)].concat()),
        }
    }

    pub(super) fn placeholder(&self) -> Tlv {
        let (method, value) = self.blank();
        Tlv::Authentication { method, value: Bytes(value) }
    }

    /// The bytes that it adds to a PDU.
    pub(crate) fn overhead(&self) -> usize {
        3 + self.blank().1.len()
    }

    /// Where the digest lies and what it should be, if the TLV's `value` names this key.
    fn digest(&self, frame: &Frame<'_>, value: Range<usize>) -> Option<(Range<usize>, Vec<u8>)> {
        let (method, blank) = self.blank();
        let (found, rest) = frame.bytes[value.clone()].split_first()?;
        let id = blank.len() - self.digest_length();
        if *found != method || rest.len() != blank.len() || rest[..id] != blank[..id] {
            return None;
        }
        let mut text = frame.bytes.to_vec();
        text[value.start + 1..value.end].copy_from_slice(&blank);
        if frame.is_lsp() {
            text[LIFETIME].fill(0);
            text[CHECKSUM].fill(0);
        }
        let secret = self.secret.0.as_bytes();
        let digest = match self.algorithm {
            KeyAlgorithm::HmacMd5 => hmac::<md5::Md5>(secret, false, &text),
            KeyAlgorithm::HmacSha1 => hmac::<sha1::Sha1>(secret, true, &text),
            KeyAlgorithm::HmacSha224 => hmac::<sha2::Sha224>(secret, true, &text),
            KeyAlgorithm::HmacSha256 => hmac::<sha2::Sha256>(secret, true, &text),
            KeyAlgorithm::HmacSha384 => hmac::<sha2::Sha384>(secret, true, &text),
            KeyAlgorithm::HmacSha512 => hmac::<sha2::Sha512>(secret, true, &text),
        };
        Some((value.end - digest.len()..value.end, digest))
    }
}

/// Finds the value of the first Authentication TLV.
fn locate(pdu: &[u8]) -> Option<(Frame<'_>, Range<usize>)> {
    let frame = Frame::new(pdu).ok()?;
    let mut at = frame.header;
    loop {
        let &[code, length] = frame.bytes.get(at..)?.first_chunk()?;
        let value = at + 2..at + 2 + usize::from(length);
        if code == AUTHENTICATION {
            return (value.end <= frame.bytes.len()).then_some((frame, value));
        }
        at = value.end;
    }
}

/// Fills in the digest of a PDU that holds the key's placeholder.
pub(super) fn sign(pdu: &mut [u8], key: &Key) {
    if let Some((place, digest)) = locate(pdu).and_then(|(frame, value)| key.digest(&frame, value)) {
        pdu[place].copy_from_slice(&digest);
    }
}

/// Accepts a PDU that one of the keys signed, or any PDU if there are no keys.
pub(crate) fn verify(pdu: &[u8], keys: &[Key]) -> Result<(), AuthError> {
    if keys.is_empty() {
        return Ok(());
    }
    let (frame, value) = locate(pdu).ok_or(AuthError::Missing)?;
    let mut error = AuthError::UnknownKey;
    for (place, digest) in keys.iter().filter_map(|key| key.digest(&frame, value.clone())) {
        // Every byte is looked at, so that the time taken does not tell how many were right.
        if pdu[place].iter().zip(digest).fold(0, |sum, (a, b)| std::hint::black_box(sum | (a ^ b))) == 0 {
            return Ok(());
        }
        error = AuthError::WrongDigest;
    }
    Err(error)
}

/// Whether a purge has lost its body. The digest does not cover the lifetime, so anybody could otherwise turn a signed
/// LSP into a signed purge (RFC 5304 section 2, RFC 6233).
pub(crate) fn purge_is_bare(tlvs: &[Tlv]) -> bool {
    let named = tlvs.iter().any(|tlv| matches!(tlv, Tlv::PurgeOriginator { .. }));
    tlvs.iter().all(|tlv| match tlv {
        Tlv::Authentication { .. } | Tlv::PurgeOriginator { .. } => true,
        Tlv::Hostname { .. } | Tlv::Unknown { .. } => named,
        _ => false,
    })
}
