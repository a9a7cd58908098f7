//! `docs/openapi.json` is generated from the routes and their types. To write it anew, run
//! `WRITE_OPENAPI=1 scripts/test openapi`.

use std::collections::BTreeSet;
use std::path::Path;
use std::{env, fs};

use household_agent::{AgentStore, AtHome};
use market_operator::TradeInbox;
use serde_json::{Value, json};
use settlement::{SettlementMetrics, SettlementService};
use wattcommons_books::{Books, CloseIndex};
use wattcommons_console::Console;
use wattcommons_journal::Store;
use wattcommons_keys::Secrets;
use wattcommons_runtime::http::Token;
use wattcommons_runtime::openapi::{Server, document};
use wattcommons_runtime::{Metrics, WallClock};

const TOKENS: [(&str, &str); 6] = [
    (
        "manager",
        "manager.token in the keys folder, or a token from /v1/staff. An auditor's only reads",
    ),
    ("metering", "metering.token in the keys folder"),
    ("trading", "trading.token in the keys folder"),
    ("nats", "nats.token in the keys folder"),
    ("member", "From `wattcommons token issue`"),
    ("home", "The agent's --token-file"),
];

fn generated() -> Value {
    let service = SettlementService::new(
        wattcommons_treasury::Treasury::new(
            Books::new(Store::memory(), CloseIndex::NONE),
            Secrets::generate("Town", []).author(),
            "unused".into(),
        ),
        WallClock::default(),
        SettlementMetrics::new(&Metrics::new("Town")),
    );
    let console = Console::new("Town", service, Token::new("unused"));
    let at_home = AtHome::new(
        "Town",
        AgentStore::new(Store::memory()),
        BTreeSet::new(),
        None,
    );
    let server = |name, port: u16, mut operations: Vec<_>, more| {
        operations.extend::<Vec<_>>(more);
        let url = format!("http://127.0.0.1:{port}");
        Server {
            name,
            url,
            operations,
        }
    };
    let servers = [
        server(
            "Settlement",
            9471,
            console.operations(),
            SettlementService::operations(),
        ),
        server(
            "The agent",
            9472,
            at_home.operations(),
            AgentStore::operations(),
        ),
        server("The operator", 9470, TradeInbox::operations(), Vec::new()),
    ];
    let about = "Money is in the community's currency, and energy is in kWh. Later releases may add fields.";
    let info = json!({ "title": "Wattcommons", "version": "1", "description": about });
    document(info, &servers, &TOKENS)
}

#[test]
fn the_description_is_the_one_that_the_routes_give() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/openapi.json");
    let text = format!("{:#}\n", generated());
    if env::var_os("WRITE_OPENAPI").is_some() {
        fs::write(&path, &text).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap() == text,
        "docs/openapi.json is out of date: run `WRITE_OPENAPI=1 scripts/test openapi`"
    );
}

#[test]
fn every_operation_says_what_it_does_and_who_may_call_it() {
    let document = generated();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            assert_ne!(operation["summary"], "", "{method} {path}");
            let audience = operation["tags"][0].as_str();
            assert!(
                TOKENS.iter().any(|(name, _)| Some(*name) == audience),
                "{method} {path}"
            );
        }
    }
}
