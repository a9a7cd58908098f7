//! Fuzzes the reader of Austria's EDA report.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::meters(file, &[b"Metercode"]) });
