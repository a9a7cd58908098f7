//! Seeded random numbers.

use rand_chacha::ChaCha8Rng;
use rand_chacha::rand_core::{RngCore, SeedableRng};
use sha2::{Digest, Sha256};

pub(super) struct Draw(ChaCha8Rng);

impl Draw {
    /// Starts the random stream for a topic. Each topic has its own, so that one home or day does
    /// not depend on the others.
    pub fn new(seed: u64, topic: &[&str]) -> Self {
        let mut hash = Sha256::new_with_prefix(seed.to_le_bytes());
        for word in topic {
            hash.update(word);
            hash.update([0]);
        }
        Self(ChaCha8Rng::from_seed(hash.finalize().into()))
    }

    /// Returns a uniform number from 0 up to, but not including, 1.
    pub fn unit(&mut self) -> f64 {
        (self.0.next_u64() >> 11) as f64 / (1_u64 << 53) as f64
    }

    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * self.unit()
    }

    pub fn below(&mut self, count: usize) -> usize {
        (self.unit() * count as f64) as usize
    }

    /// Returns a whole number from `low` to `high`, with both ends included.
    pub fn whole(&mut self, low: usize, high: usize) -> usize {
        low + self.below(high - low + 1)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.unit() < probability
    }

    pub fn triangular(&mut self, low: f64, mode: f64, high: f64) -> f64 {
        let (unit, span) = (self.unit(), high - low);
        if unit * span < mode - low {
            low + (unit * span * (mode - low)).sqrt()
        } else {
            high - ((1.0 - unit) * span * (high - mode)).sqrt()
        }
    }
}
