//! A value with its signature. The signature covers the bytes as they were first written.

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use crate::keys::Signature;
use crate::{Hash, PublicKey, Signer, Unreadable, Versioned, read_versioned};

/// A value with its signature, written as `{"body":…,"signature":"…"}`. Parsing does not check who
/// signed it: call `is_by` for that.
#[derive(Debug)]
pub struct Signed<T>(Arc<Inner<T>>);

#[derive(Debug)]
struct Inner<T> {
    body: Box<RawValue>,
    signature: Signing,
    value: T,
    hash: Hash,
    /// The key that the signature is known to match. Remembering it lets a batch be checked on
    /// every core first, and then again in order at no cost.
    checked: OnceLock<PublicKey>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Wire<Body> {
    body: Body,
    signature: Signature,
}

#[derive(Debug)]
enum Signing {
    Done(Signature),
    /// The signature is made when it is first needed.
    Deferred(Signer, OnceLock<Signature>),
}

impl<T: Serialize> Signed<T> {
    pub fn new(value: T, signer: &Signer) -> Self {
        let signed = Self::deferred(value, signer);
        signed.signature();
        signed
    }

    /// Leaves the signing until the bytes are first needed. A record's successor needs only its hash, so a
    /// chain can be written in order and then signed on every core.
    pub(crate) fn deferred(value: T, signer: &Signer) -> Self {
        let body = serde_json::value::to_raw_value(&value).expect("messages are plain data");
        let hash = Hash::of(body.get().as_bytes());
        Self(Arc::new(Inner {
            body,
            signature: Signing::Deferred(signer.clone(), OnceLock::new()),
            value,
            hash,
            checked: signer.public().clone().into(),
        }))
    }
}

impl<T: Versioned> Signed<T> {
    pub fn parse(bytes: &[u8]) -> Result<Self, Unreadable> {
        Self::from_wire(Wire::parse(bytes)?)
    }

    fn from_wire(wire: Wire<Box<RawValue>>) -> Result<Self, Unreadable> {
        let body = wire.body.get();
        if has_line_break(body) {
            return Err(Unreadable::Json(serde_json::Error::custom(
                "a signed body must be on one line",
            )));
        }
        let value = read_versioned(body)?;
        let hash = Hash::of(body.as_bytes());
        Ok(Self(Arc::new(Inner {
            body: wire.body,
            signature: Signing::Done(wire.signature),
            value,
            hash,
            checked: OnceLock::new(),
        })))
    }
}

/// Whether a body has a line break, which would split its record across lines of an export. The
/// function is not inlined, so that it is compiled at this crate's level of optimisation and not
/// the caller's.
#[inline(never)]
fn has_line_break(body: &str) -> bool {
    let bytes = body.as_bytes();
    bytes.contains(&b'\n') || bytes.contains(&b'\r')
}

impl<T> Signed<T> {
    pub fn is_by(&self, key: &PublicKey) -> bool {
        let Inner { hash, checked, .. } = &*self.0;
        checked.get() == Some(key)
            || (key.signed(*hash, &self.signature()) && checked.get_or_init(|| key.clone()) == key)
    }

    /// The SHA-256 of the body's bytes.
    pub fn hash(&self) -> Hash {
        self.0.hash
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.wire().to_bytes()
    }

    fn signature(&self) -> Signature {
        match &self.0.signature {
            Signing::Done(signature) => *signature,
            Signing::Deferred(signer, made) => *made.get_or_init(|| signer.sign(self.0.hash)),
        }
    }

    fn wire(&self) -> Wire<&RawValue> {
        Wire {
            body: &self.0.body,
            signature: self.signature(),
        }
    }
}

impl Wire<Box<RawValue>> {
    /// This and `to_bytes` are not inlined, for the reason that `has_line_break` gives.
    #[inline(never)]
    fn parse(bytes: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(bytes)
    }
}

impl Wire<&RawValue> {
    #[inline(never)]
    fn to_bytes(&self) -> Vec<u8> {
        const FRAME_BYTES: usize = 160;
        let mut bytes = Vec::with_capacity(self.body.get().len() + FRAME_BYTES);
        serde_json::to_writer(&mut bytes, self).expect("messages are plain data");
        bytes
    }
}

impl<T> Clone for Signed<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for Signed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T> Serialize for Signed<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.wire().serialize(serializer)
    }
}

impl<'de, T: Versioned> Deserialize<'de> for Signed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_wire(Wire::deserialize(deserializer)?).map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Serialize, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Sample {
        version: u32,
        load: [i32; 2],
    }

    crate::version::versioned!(Record: Sample);

    #[test]
    fn every_version_up_to_the_newest_is_read_and_a_later_one_is_named() {
        let read = |body: serde_json::Value| {
            let bytes = Signed::new(body, &Signer::generate()).to_bytes();
            Signed::<Sample>::parse(&bytes).map_err(|cause| cause.to_string())
        };
        let with = |version: u32| serde_json::json!({ "version": version, "load": [1, 2] });
        assert!((1..=3).all(|version| read(with(version)).is_ok()));
        assert!(read(with(0)).unwrap_err().contains("version 0"));
        for later in [with(4), serde_json::json!({ "version": 4, "new": true })] {
            assert_eq!(
                read(later).unwrap_err(),
                "it has format version 4, and this release reads up to 3: upgrade wattcommons"
            );
        }
    }

    #[test]
    fn no_single_byte_can_change() {
        let signer = Signer::generate();
        let sample = Sample {
            version: 1,
            load: [10, 20],
        };
        let bytes = Signed::new(sample, &signer).to_bytes();
        let holds = |bytes: &[u8]| {
            Signed::<Sample>::parse(bytes).is_ok_and(|read| read.is_by(signer.public()))
        };
        assert!(holds(&bytes));
        for (at, mask) in (0..bytes.len()).flat_map(|at| [(at, 0x01), (at, 0x20)]) {
            let mut changed = bytes.clone();
            changed[at] ^= mask;
            assert!(!holds(&changed), "byte {at}");
        }
    }

    #[test]
    fn a_checked_signature_vouches_for_one_key_only() {
        let signed = Signed::new(1, &Signer::generate());
        assert!(!signed.is_by(Signer::generate().public()));
    }

    #[test]
    fn a_signer_never_prints_its_seed() {
        let signer = Signer::generate();
        assert!(!format!("{signer:?}").contains(&signer.seed()));
        assert!(
            !signer
                .seed()
                .parse::<PublicKey>()
                .unwrap_err()
                .to_string()
                .contains(&signer.seed())
        );
    }
}
