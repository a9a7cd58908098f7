//! Fuzzes the unpacking of archives and the reading of a workbook's cells. Text becomes a sheet's XML,
//! because changes to packed bytes hardly ever get past their checksum.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|file: &[u8]| -> Corpus {
    match file {
        [b'P', b'K', ..] | [0x1f, 0x8b, ..] => wattcommons_fuzz::meters(file, &[]),
        [b'<', b'w', ..] => wattcommons_fuzz::meters(&wattcommons_fuzz::workbook(file), &[]),
        _ => Corpus::Reject,
    }
});
