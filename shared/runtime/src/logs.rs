//! Structured logs on standard error.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// Starts logging at `level`, unless `RUST_LOG` sets another filter.
pub fn start(level: &str, json: bool) {
    let wanted = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(level));
    // These libraries would log stored values, and addresses with their passwords or keys, so they
    // are filtered out even if `RUST_LOG` asks for them.
    let safe = filter_fn(|event| {
        !["async_nats", "sled", "log", "rumqttc", "ureq"]
            .iter()
            .any(|library| event.target().starts_with(library))
    });
    let lines = tracing_subscriber::fmt::layer().with_writer(io::stderr);
    let lines = if json {
        lines.json().boxed()
    } else {
        lines
            .with_ansi(io::stderr().is_terminal())
            .with_target(false)
            .boxed()
    };
    tracing_subscriber::registry()
        .with(wanted)
        .with(lines.with_filter(safe))
        .init();
}
