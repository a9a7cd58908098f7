//! Fuzzes the reader of ENTSO-E's XML.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::series(file, &[b"price.amount"]) });
