//! Fuzzes the reader of a table of prices or temperatures.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::series(file, &[]) });
