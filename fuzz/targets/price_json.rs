//! Fuzzes the reader of aWATTar's and Nord Pool's JSON.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus { wattcommons_fuzz::series(file, &[b"{\""]) });
