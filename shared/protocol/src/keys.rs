//! SHA-256 hashes, and the Ed25519 NKeys that both log in to NATS and sign.

mod own_signatures;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use ed25519_dalek::{Verifier, VerifyingKey};
use nkeys::{KeyPair, KeyPairType};
use ring::signature::Ed25519KeyPair;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub use own_signatures::remember_own_signatures;

#[derive(
    Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, JsonSchema,
)]
#[serde(try_from = "String", into = "String")]
pub struct Hash([u8; 32]);

/// A secret key. Its `Debug` output shows only the public key, so that the secret never reaches a
/// log.
#[derive(Clone)]
pub struct Signer {
    /// The seed as text, and its key. ring signs in a third less time than nkeys, with the same result.
    secret: Arc<(String, Ed25519KeyPair)>,
    public: PublicKey,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicKey(Arc<(String, VerifyingKey)>);

/// A signature by an old key which states that `key` succeeds it. As text it is `KEY:SIGNATURE`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Endorsement {
    pub key: PublicKey,
    signature: Signature,
}

/// The reason why a key or an endorsement cannot be parsed. The message never quotes the input,
/// which may be a secret.
#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("not a secret user NKey, which is 58 characters and starts with SU")]
    Secret,
    #[error("not a public user NKey, which is 56 characters and starts with U")]
    Public,
    #[error(
        "not a key with its endorsement: give the whole line that `keys new --replace` printed"
    )]
    Endorsement,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Signature([u8; 64]);

impl Hash {
    pub fn of(bytes: &[u8]) -> Self {
        Self(Sha256::digest(bytes).into())
    }

    /// The hash of some bytes followed by numbers, each as eight little-endian bytes.
    pub fn of_numbers(prefix: &[&[u8]], numbers: impl IntoIterator<Item = i64>) -> Self {
        let (numbers, mut bytes) = (numbers.into_iter(), prefix.concat());
        bytes.reserve(8 * numbers.size_hint().0);
        bytes.extend(numbers.flat_map(i64::to_le_bytes));
        Self::of(&bytes)
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Returns the bytes that a signature covers: 0xFF, then the hash. A NATS login signs text from
    /// the server, and no text starts with 0xFF, so a server cannot trick a party into signing a
    /// message.
    fn to_sign(self) -> [u8; 33] {
        let mut bytes = [0xFF; 33];
        bytes[1..].copy_from_slice(&self.0);
        bytes
    }
}

impl Signer {
    pub fn generate() -> Self {
        Self::from_pair(KeyPair::new_user())
    }

    pub fn from_seed(seed: &str) -> Result<Self, KeyError> {
        let pair = KeyPair::from_seed(seed.trim()).ok();
        pair.filter(|pair| pair.key_pair_type() == KeyPairType::User)
            .map(Self::from_pair)
            .ok_or(KeyError::Secret)
    }

    /// Returns the secret key as text, for a key file or a NATS login.
    pub fn seed(&self) -> String {
        self.secret.0.clone()
    }

    pub fn public(&self) -> &PublicKey {
        &self.public
    }

    pub fn endorse(&self, successor: &PublicKey) -> Endorsement {
        Endorsement {
            key: successor.clone(),
            signature: self.sign(Endorsement::statement(successor)),
        }
    }

    pub(crate) fn sign(&self, hash: Hash) -> Signature {
        let signature = self.secret.1.sign(&hash.to_sign());
        let signature = Signature(
            signature
                .as_ref()
                .try_into()
                .expect("an Ed25519 signature is 64 bytes"),
        );
        own_signatures::note(&self.public, hash, &signature);
        signature
    }

    fn from_pair(pair: KeyPair) -> Self {
        let public = pair
            .public_key()
            .parse()
            .expect("a user pair has a user key");
        let seed = pair.seed().expect("a signer has a seed");
        let (_, bytes) = nkeys::decode_seed(&seed).expect("a seed that was just written is sound");
        let key = Ed25519KeyPair::from_seed_unchecked(&bytes).expect("any 32 bytes are a seed");
        Self {
            secret: Arc::new((seed, key)),
            public,
        }
    }
}

impl PublicKey {
    pub fn as_str(&self) -> &str {
        &self.0.0
    }

    pub(crate) fn signed(&self, hash: Hash, signature: &Signature) -> bool {
        own_signatures::has(self, hash, signature)
            || self
                .0
                .1
                .verify(&hash.to_sign(), &signature.0.into())
                .is_ok()
    }
}

impl Endorsement {
    pub fn is_by(&self, key: &PublicKey) -> bool {
        key.signed(Self::statement(&self.key), &self.signature)
    }

    /// Returns the keys in `chain` that follow `key`, each endorsed by the one before it. Other
    /// endorsements are skipped.
    pub fn successors<'a>(
        mut key: &'a PublicKey,
        chain: &'a [Self],
    ) -> impl Iterator<Item = &'a PublicKey> {
        chain.iter().filter_map(move |link| {
            key = link.is_by(key).then_some(&link.key)?;
            Some(key)
        })
    }

    /// Returns the hash that an endorsement signs. The hashed text is not JSON, so the signature
    /// can never pass for that of a record or a message.
    fn statement(successor: &PublicKey) -> Hash {
        Hash::of(format!("wattcommons successor {successor}").as_bytes())
    }
}

impl FromStr for Endorsement {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let (key, signature) = text.split_once(':').ok_or(KeyError::Endorsement)?;
        Ok(Self {
            key: key.parse()?,
            signature: Signature::try_from(signature.to_owned())
                .map_err(|_| KeyError::Endorsement)?,
        })
    }
}

impl fmt::Display for Endorsement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}:{}", self.key, String::from(self.signature))
    }
}

impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let bytes = text
            .starts_with('U')
            .then(|| nkeys::from_public_key(text).ok());
        let key = bytes
            .flatten()
            .and_then(|(_, it)| VerifyingKey::from_bytes(&it).ok());
        Ok(Self(Arc::new((
            text.to_owned(),
            key.ok_or(KeyError::Public)?,
        ))))
    }
}

impl TryFrom<String> for PublicKey {
    type Error = KeyError;

    fn try_from(text: String) -> Result<Self, KeyError> {
        text.parse()
    }
}

impl From<PublicKey> for String {
    fn from(key: PublicKey) -> Self {
        key.as_str().to_owned()
    }
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.as_str() == other.as_str()
    }
}

impl Eq for PublicKey {}

impl fmt::Display for PublicKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.as_str())
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

impl fmt::Debug for Signer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Signer({})", self.public)
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&const_hex::encode(self.0))
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// Converts a type to and from hexadecimal text. Only lower case is read, so that each value has
/// one spelling.
macro_rules! hexadecimal {
    ($name:ident, $bytes:literal) => {
        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                let mut bytes = [0; $bytes];
                let upper = text
                    .bytes()
                    .fold(false, |any, it| any | it.is_ascii_uppercase());
                let read = !upper
                    && text.len() == $bytes * 2
                    && const_hex::decode_to_slice(text, &mut bytes).is_ok();
                read.then_some(Self(bytes))
                    .ok_or_else(|| format!("expected {} lower-case hexadecimal digits", $bytes * 2))
            }
        }

        impl From<$name> for String {
            fn from(value: $name) -> Self {
                const_hex::encode(value.0)
            }
        }
    };
}

hexadecimal!(Hash, 32);
hexadecimal!(Signature, 64);
