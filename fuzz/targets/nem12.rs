//! Fuzzes the reader of NEM12.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::meters(file, &[b"300"]) });
