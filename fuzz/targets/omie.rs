//! Fuzzes the reader of OMIE's text.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::series(file, &[b"MARGINAL", b"OMIE"]) });
