//! Compresses a value for the disk, and restores exactly the same bytes from it.

use std::io::{self, Read, Write};

use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;

/// The first byte of a compressed value. Every uncompressed value is text, which never starts with
/// this byte.
const PACKED: u8 = 0;
/// A value shorter than this is stored uncompressed, because compression would save too little.
const SHORTEST_BYTES: usize = 256;
const LEVEL: u32 = 3;

pub fn pack(value: Vec<u8>) -> io::Result<Vec<u8>> {
    if value.len() < SHORTEST_BYTES && value.first() != Some(&PACKED) {
        return Ok(value);
    }
    let mut encoder = ZlibEncoder::new(vec![PACKED], Compression::new(LEVEL));
    encoder.write_all(&value)?;
    encoder.finish()
}

/// Returns the original bytes of a stored value, and fails if a compressed value was damaged.
pub fn unpack(stored: &[u8]) -> io::Result<Vec<u8>> {
    let [PACKED, packed @ ..] = stored else {
        return Ok(stored.to_vec());
    };
    let mut value = Vec::with_capacity(4 * packed.len());
    ZlibDecoder::new(packed).read_to_end(&mut value)?;
    Ok(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_value_comes_back_and_a_damaged_one_is_refused() {
        let long = b"[120,340,560],".repeat(100);
        for value in [&b""[..], b"{}", &[PACKED, 1], &long] {
            assert_eq!(unpack(&pack(value.to_vec()).unwrap()).unwrap(), value);
        }
        let mut packed = pack(long.clone()).unwrap();
        assert!(packed.len() < long.len() / 10);
        *packed.last_mut().unwrap() ^= 1;
        assert!(unpack(&packed).is_err());
    }
}
