//! Remembers the signatures that this process has lately made, since those need no check. Where one process hosts
//! all parties, as in `run` and the studies, that is nearly every signature that it meets.

use std::collections::HashSet;
use std::sync::{Mutex, OnceLock, PoisonError};

use sha2::{Digest, Sha256};

use super::{Hash, PublicKey, Signature};

/// The size at which the newer set becomes the older. A signature that is forgotten is simply checked.
const GENERATION: usize = 114_000;

type Fingerprint = [u8; 32];

/// The newer and the older signatures.
static MADE: OnceLock<Mutex<[HashSet<Fingerprint>; 2]>> = OnceLock::new();

/// Starts remembering. A service on its own never meets its signatures again, and so does not call this.
pub fn remember_own_signatures() {
    MADE.get_or_init(Mutex::default);
}

pub fn note(key: &PublicKey, hash: Hash, signature: &Signature) {
    let Some(made) = MADE.get() else { return };
    let fingerprint = fingerprint(key, hash, signature);
    let mut made = made.lock().unwrap_or_else(PoisonError::into_inner);
    if made[0].len() == GENERATION {
        made.swap(0, 1);
        made[0].clear();
    }
    made[0].insert(fingerprint);
}

pub fn has(key: &PublicKey, hash: Hash, signature: &Signature) -> bool {
    MADE.get().is_some_and(|made| {
        let fingerprint = fingerprint(key, hash, signature);
        let made = made.lock().unwrap_or_else(PoisonError::into_inner);
        made.iter().any(|it| it.contains(&fingerprint))
    })
}

/// The three parts have fixed lengths, so no other parts give the same bytes.
fn fingerprint(key: &PublicKey, hash: Hash, signature: &Signature) -> Fingerprint {
    let digest = Sha256::new()
        .chain_update(key.as_str())
        .chain_update(hash.0);
    digest.chain_update(signature.0).finalize().into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Signer;

    #[test]
    fn a_signature_from_another_process_is_checked_and_an_own_one_vouches_for_nothing_else() {
        remember_own_signatures();
        let (signer, [hash, other]) = (Signer::generate(), [b"a", b"b"].map(|it| Hash::of(it)));
        let (key, raw) = (
            signer.public(),
            nkeys::KeyPair::from_seed(&signer.seed())
                .unwrap()
                .sign(&hash.to_sign())
                .unwrap(),
        );
        let foreign = Signature(raw.try_into().unwrap());
        assert!(!has(key, hash, &foreign) && key.signed(hash, &foreign));
        let own = signer.sign(hash);
        assert!(own == foreign && has(key, hash, &own));
        assert!(!key.signed(other, &own) && !Signer::generate().public().signed(hash, &own));
    }
}
