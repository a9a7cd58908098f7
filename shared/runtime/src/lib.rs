//! What every service needs from its process: logs, metrics, probes, tokens and the clock.

mod clock;
pub mod http;
pub mod logs;
mod metrics;
pub mod openapi;

use std::io;

use tokio::runtime::{Handle, RuntimeFlavor};
use tokio::signal::unix::{SignalKind, signal};

pub use clock::WallClock;
pub use metrics::Metrics;

/// Runs work that computes or waits for the disk. On a multi-threaded runtime, other tasks move to
/// another thread meanwhile.
pub fn blocking<T>(work: impl FnOnce() -> T) -> T {
    match Handle::try_current().map(|handle| handle.runtime_flavor()) {
        Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(work),
        _ => work(),
    }
}

/// Catches SIGTERM and Ctrl-C from now on. The future ends when one comes.
pub fn shutdown() -> io::Result<impl Future<Output = ()> + Send + use<>> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
