//! Fuzzes the reader of EPW weather files.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::series(file, &[b"DATA PERIODS"]) });
