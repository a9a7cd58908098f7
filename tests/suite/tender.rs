//! Tenders among competing suppliers: through `run` and `study`, and deployed.

mod commands;
mod live;

use crate::support::Scratch;

const FILE: &str = "town/community.toml";
const SUPPLIERS: &str = "town/suppliers.toml";

/// Returns a scratch folder with copies of the example's files, which a test may edit.
fn example() -> Scratch {
    let scratch = Scratch::new();
    let files = [
        ("tender/community.toml", FILE),
        ("tender/suppliers.toml", SUPPLIERS),
        ("street/loads.csv", "street/loads.csv"),
        ("street/prices.csv", "street/prices.csv"),
    ];
    for (from, to) in files {
        scratch.copy(
            &format!("{}/examples/{from}", env!("CARGO_MANIFEST_DIR")),
            to,
        );
    }
    scratch
}
