//! Structured logs on standard error.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// `level` holds unless `RUST_LOG` is set.
pub fn start(level: &str, json: bool) {
    let wanted = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(level));
    // These libraries log addresses with their passwords, and stored values. `RUST_LOG` cannot turn them on.
    let safe = filter_fn(|event| {
        !["async_nats", "sled", "log", "rumqttc"]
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
